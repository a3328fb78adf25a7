import { definePipeline } from 'cdk-sluice'

async function* filler(bytes: number) {
  for (let sent = 0, fill = 0; sent < bytes; sent += 100_000)
    yield Buffer.alloc(Math.min(100_000, bytes - sent), fill++)
}

export default definePipeline({
  run: ({ name, bytes }: { name: string; bytes: number }, { step, files }) =>
    step('save', () => files.put(name, filler(bytes))),
})
