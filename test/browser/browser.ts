import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { type Browser, type BrowserContextOptions, chromium, type Locator, type Page } from 'playwright-core'
import { expect, onTestFinished } from 'vitest'

export function launch(): Promise<Browser> {
  const onPath = (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, 'chromium'))
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync)
  if (!executablePath) throw new Error('Install Chromium, or set CHROMIUM to its path')
  return chromium.launch({
    executablePath,
    args: ['--disable-gpu', '--disable-quic', '--disable-background-networking'],
  })
}

/** A page that fails its test on a script error, a breach of its security policy, or a request to another origin. */
export async function open(browser: Browser, url: string, options?: BrowserContextOptions): Promise<Page> {
  const context = await browser.newContext(options)
  context.setDefaultTimeout(60_000)
  const page = await context.newPage()
  const faults: string[] = []
  page.on('pageerror', (error) => faults.push(error.message))
  page.on('console', (message) => {
    if (message.type() === 'error' && !message.text().startsWith('Failed to load resource')) faults.push(message.text())
  })
  page.on('request', (request) => new URL(request.url()).origin !== new URL(url).origin && faults.push(request.url()))
  onTestFinished(async () => {
    await context.close()
    expect(faults).toEqual([])
  })
  await page.goto(url)
  return page
}

export const button = (page: Page, name: string): Locator => page.getByRole('button', { name, exact: true })

export const region = (page: Page, name: string): Locator => page.getByRole('region', { name, exact: true })

/** Waits for an element's text, with its spacing folded, to match. */
export const shows = (locator: Locator, text: string | RegExp): Promise<void> =>
  expect.poll(async () => (await locator.innerText()).replace(/\s+/g, ' ')).toMatch(text)

export async function drop(page: Page, name: string, content: string): Promise<void> {
  const dataTransfer = await page.evaluateHandle(
    (file) => {
      const transfer = new DataTransfer()
      transfer.items.add(new File([file.content], file.name))
      return transfer
    },
    { name, content },
  )
  await page.dispatchEvent('main', 'drop', { dataTransfer })
}
