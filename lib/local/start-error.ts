/** The local stack could not start, for a reason that the user can mend. The message says how. */
export class StartError extends Error {
  override name = 'StartError'
}
