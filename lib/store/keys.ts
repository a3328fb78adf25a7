import type { Key, Query } from './table.js'

/** Sort keys compare as text. */
export const padded = (value: number, digits = 8): string => String(value).padStart(digits, '0')

/** Sorts after every character that a key holds. */
export const LAST = '~'

/** Pages, journals and key indexes have partitions of their own, so that a job is not held to one's throughput. */
export const keys = {
  job: (jobId: string): Key => ({ pk: `job#${jobId}`, sk: 'job' }),
  segment: (jobId: string, from: number): Key => ({ pk: `parts#${jobId}`, sk: `segment#${padded(from)}` }),
  receipt: (jobId: string, request: string): Key => ({ pk: `parts#${jobId}`, sk: `receipt#${request}` }),
  feed: (jobId: string, chunk: number): Key => ({ pk: `parts#${jobId}`, sk: `feed#${padded(chunk)}` }),
  inputs: (segmentId: string, ordinal: number): Key => ({ pk: `page#${segmentId}#${ordinal}`, sk: 'inputs' }),
  keyBucket: (segmentId: string, bucket: number): Key => ({ pk: `keys#${segmentId}`, sk: padded(bucket, 4) }),
  entry: (jobId: string, page: number, seq: number): Key => ({ pk: `log#${jobId}#${page}`, sk: `e${padded(seq)}` }),
  value: (jobId: string, page: number, id: string): Key => ({ pk: `log#${jobId}#${page}`, sk: `v${id}` }),
  submission: (request: string): Key => ({ pk: `submission#${request}`, sk: 'submission' }),
  ledger: (pipeline: string): Key => ({ pk: `ledger#${pipeline}`, sk: 'ledger' }),
}

export const MAX_ORDINAL = 99_999_999

export const span = (from: Key, to: Key): Query => ({ pk: from.pk, between: [from.sk, to.sk] })

export const partition = ({ pk }: Key): Query => ({ pk, between: ['0', LAST] })
