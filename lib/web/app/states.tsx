import type { ComponentChildren, VNode } from 'preact'
import { SluiceError } from '../../client/errors.js'
import { sentence } from './format.js'
import { Link } from './router.js'

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <h3>{title}</h3>
      {children}
    </div>
  )
}

export function Loading({ what }: { what: string }): VNode {
  return (
    <div class="empty loading" role="status">
      <p>Loading {what}…</p>
      <p class="late">This is taking a while. Look for errors in the terminal that serves this page.</p>
    </div>
  )
}

/** Why something the user asked for was not done. */
export function Refusal({ error }: { error?: Error }): VNode | null {
  if (!error) return null
  return (
    <p class="notice failed" role="alert">
      {error.message}
    </p>
  )
}

/** Why a view cannot be loaded or refreshed, and what to do about it. */
export function Trouble({ error }: { error?: Error }): VNode | null {
  if (!error) return null
  const [title, advice] = explain(error instanceof SluiceError ? error.status : 500)
  return (
    <div class="notice failed" role="alert">
      <strong>{title}</strong>
      <p>
        {sentence(error.message)} {advice}
      </p>
    </div>
  )
}

function explain(status: number | undefined): [string, ComponentChildren] {
  const keepsTrying = 'This page keeps trying.'
  if (status === undefined) {
    return [
      'Cannot reach Sluice',
      <>
        Check that <code>sluice dev</code> or <code>sluice ui</code> is still running. {keepsTrying}
      </>,
    ]
  }
  if (status === 401) return ['Not signed in', null]
  if (status === 403) return ['Access denied', 'Check that your AWS credentials are current and may call this API.']
  if (status === 404)
    return [
      'Not found',
      <Link key="back" to="/">
        See all jobs
      </Link>,
    ]
  if (status === 429 || status >= 500) return ['The stack is not answering', keepsTrying]
  return ['The request was refused', 'Check the address and its filters.']
}
