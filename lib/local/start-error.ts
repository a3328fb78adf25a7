/** The local stack could not start, for a reason that the user can mend. The message says how. */
export class StartError extends Error {
  override name = 'StartError'
  /** Set where another port or folder would do. */
  readonly code: 'PORT_IN_USE' | 'DATA_IN_USE' | undefined

  constructor(message: string, code?: StartError['code']) {
    super(message)
    this.code = code
  }
}
