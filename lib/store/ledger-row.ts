// Stored format. A key names a limit: see `limitKeys`.

/** Who holds a pipeline's permits and start times. */
export interface Ledger {
  version: number
  /** By worker. A job that parked while it waited keeps its place with a lease that holds nothing. */
  leases: Record<string, Lease>
  /** The last run of start times that was reserved for each rate. */
  rates: Record<string, Reservation>
  /** Until when each limit is held back by a RetryAfterError. */
  holds: Record<string, number>
}

export interface Lease {
  readonly job: string
  expires: number
  shares: Record<string, Share>
  /** Items that have a slot and wait for another limit. */
  stuck: number
  parked?: 'waiting' | 'called'
}

export interface Share {
  held: number
  want: number
  /** Where permits are too few to go round, the earliest goes first. */
  turn: number
}

export interface Reservation {
  /** The worker that may still stretch or shorten the run. */
  readonly by?: string
  /** The first start time that is not taken. */
  readonly free: number
}
