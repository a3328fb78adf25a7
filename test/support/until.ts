import { setTimeout as sleep } from 'node:timers/promises'

/** Resolves with the first truthy value of `check`. Its source text names the wait if that never comes. */
export async function until<T>(check: () => T | Promise<T>, timeoutMs = 120_000): Promise<NonNullable<T>> {
  const deadline = Date.now() + timeoutMs
  for (;;) {
    const value = await check()
    if (value) return value
    if (Date.now() > deadline) throw new Error(`Still waiting after ${timeoutMs} ms for ${check}`)
    await sleep(50)
  }
}

export const range = (length: number): number[] => Array.from({ length }, (_, index) => index)
