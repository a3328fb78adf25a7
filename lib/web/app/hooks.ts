import { useEffect, useRef, useState } from 'preact/hooks'

const REFRESH_MS = 1000

export interface Polled<T> {
  /** The last answer. It stays while later requests fail. */
  readonly data?: T
  readonly error?: Error
  /** Shows what a change answered, and drops any older answer that is on its way. */
  show(data: T): void
}

/** Calls `load` about once a second while the tab is visible, one call at a time. A new `subject` starts afresh. */
export function usePolled<T>(subject: string, load: (signal: AbortSignal) => Promise<T>, isLive = true): Polled<T> {
  const [state, setState] = useState<{ subject: string; data?: T; error?: Error }>({ subject })
  const [round, setRound] = useState(0)

  useEffect(() => {
    const controller = new AbortController()
    const { signal } = controller
    let timer: number | undefined
    const poll = async (): Promise<void> => {
      const startedAt = Date.now()
      const outcome = await load(signal).then(
        (data) => ({ data, error: undefined }),
        (error: Error) => ({ error }),
      )
      if (signal.aborted) return
      setState((last) => ({ ...(last.subject === subject && last), subject, ...outcome }))
      if (!isLive && !outcome.error) return
      timer = window.setTimeout(whenVisible, Math.max(REFRESH_MS / 4, startedAt + REFRESH_MS - Date.now()))
    }
    const whenVisible = (): void => {
      if (document.hidden) document.addEventListener('visibilitychange', whenVisible, { once: true, signal })
      else void poll()
    }
    void poll()
    return () => {
      controller.abort()
      clearTimeout(timer)
    }
  }, [subject, isLive, round])

  const show = (data: T): void => {
    setState({ subject, data })
    setRound((last) => last + 1)
  }
  return { ...(state.subject === subject && state), show }
}

export interface Task {
  readonly isBusy: boolean
  readonly error?: Error
  /** Does nothing while an earlier task runs. */
  start(work: (signal: AbortSignal) => Promise<unknown>): void
  stop(): void
}

/** Something the user asked for, which may take a while or fail. */
export function useTask(): Task {
  const [state, setState] = useState<{ isBusy: boolean; error?: Error }>({ isBusy: false })
  const running = useRef<AbortController | undefined>(undefined)
  const start: Task['start'] = (work) => {
    if (running.current) return
    const controller = new AbortController()
    const end = (error?: Error): void => {
      running.current = undefined
      setState({ isBusy: false, error: controller.signal.aborted ? undefined : error })
    }
    running.current = controller
    setState({ isBusy: true })
    work(controller.signal).then(() => end(), end)
  }
  return { ...state, start, stop: () => running.current?.abort() }
}

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · Sluice`
  }, [title])
}
