const DATE = /^(\d{4})[-/](\d\d?)[-/](\d\d?)$/
const TIME = /^(\S+?)[T ](\d\d?):([0-5]\d)(:[0-5]\d(?:\.\d+)?)? ?(?:(Z|UTC)|([+-]\d\d):?(\d\d)?)?$/i

/** As `2026-03-04`. Only a date with the year first can be read without guessing. */
export function isoDate(text: string): string | undefined {
  const [, year, month, day] = DATE.exec(text) ?? []
  const date = `${year}-${month?.padStart(2, '0')}-${day?.padStart(2, '0')}`
  // `Date` takes 30 February for 2 March.
  return year && new Date(date).toJSON()?.startsWith(date) ? date : undefined
}

/** As `2026-03-04T10:00:00+01:00`, with the zone as given. A time with no zone names no instant. */
export function isoTime(text: string): string | undefined {
  const [, day = '', hour, minute, second = ':00', utc, zoneHour, zoneMinute = '00'] = TIME.exec(text) ?? []
  const date = isoDate(day)
  if (!date || !(utc ?? zoneHour)) return undefined
  const time = `${date}T${hour?.padStart(2, '0')}:${minute}${second}${utc ? 'Z' : `${zoneHour}:${zoneMinute}`}`
  return Number.isNaN(Date.parse(time)) ? undefined : time
}

/** The same instant in UTC, with its fraction of a second as written. */
export const inUtc = (time: string): string =>
  `${new Date(time).toISOString().slice(0, 19)}${/\.\d+/.exec(time)?.[0] ?? ''}Z`

export function whyNotATime(text: string, wanted: 'date' | 'time'): string {
  const example = wanted === 'date' ? '2026-03-04' : '2026-03-04T10:00:00Z'
  if (/^\d\d?[/.-]\d\d?[/.-]\d{2,4}\b/.test(text)) {
    return `is a date that could have the day or the month first. Write it like ${example}`
  }
  const lacksZone = wanted === 'time' && isoTime(isoDate(text) ? `${text}T00:00Z` : `${text}Z`)
  return `${lacksZone ? 'has no time zone' : `is not a ${wanted}`}. Write it like ${example}`
}
