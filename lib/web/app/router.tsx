import type { ComponentChildren, VNode } from 'preact'
import { useLayoutEffect, useState } from 'preact/hooks'

export const jobPath = (id: string): string => `/jobs/${encodeURIComponent(id)}`

export function navigate(to: string, { replace = false } = {}): void {
  history[replace ? 'replaceState' : 'pushState'](null, '', to)
  dispatchEvent(new PopStateEvent('popstate'))
}

/** Filters live in the address, so that a view can be reloaded and shared. An empty value removes its filter. */
export function setFilters(filters: Record<string, string>): void {
  const url = new URL(location.href)
  for (const [name, value] of Object.entries(filters)) {
    if (value) url.searchParams.set(name, value)
    else url.searchParams.delete(name)
  }
  navigate(url.href, { replace: true })
}

export const filter = (name: string): string => new URLSearchParams(location.search).get(name) ?? ''

/** Those of the named filters that are set, for a request's query. */
export const filters = (...names: string[]): Record<string, string> =>
  Object.fromEntries(names.filter(filter).map((name) => [name, filter(name)]))

/** Renders its caller again whenever the address changes. */
export function usePath(): string {
  const [, setHref] = useState(location.href)
  useLayoutEffect(() => {
    const update = (): void => setHref(location.href)
    addEventListener('popstate', update)
    return () => removeEventListener('popstate', update)
  }, [])
  return location.pathname
}

export function Link({ to, ...rest }: { to: string; class?: string; children: ComponentChildren }): VNode {
  const follow = (event: MouseEvent): void => {
    if (event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return
    event.preventDefault()
    navigate(to)
  }
  return <a href={to} onClick={follow} {...rest} />
}
