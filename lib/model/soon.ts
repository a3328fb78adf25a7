/** A value that is mostly at hand. A promise for each of a million items would cost more than the work on it. */
export type Soon<T> = T | Promise<T>

/** Goes on at once with a value, and later with a promise's. */
export const soon = <T, U>(value: Soon<T>, use: (value: T) => Soon<U>): Soon<U> =>
  value instanceof Promise ? value.then(use) : use(value)
