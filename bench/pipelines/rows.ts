import { definePipeline, PermanentError } from 'cdk-sluice'

/** A row's id is its place in the file, so one that was lost or doubled fails all that follow it. */
export default definePipeline({
  concurrency: 100,
  timeoutMs: 5000,
  run({ id }: { id: string }, { index }): void {
    if (Number(id) !== index) throw new PermanentError(`Row ${id} became item ${index}`)
  },
})
