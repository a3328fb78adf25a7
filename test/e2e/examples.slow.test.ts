import { readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { packageRoot } from '../../lib/root.js'
import { itemsIn, userFolder } from '../cli/sluice.js'
import { startTestStack, type TestStack } from '../support/index.js'

const fileOf = (name: string) => join(packageRoot, 'examples', name, `${name}.ts`)

const folder = userFolder()
let stack: TestStack
beforeAll(async () => {
  symlinkSync(join(packageRoot, 'examples'), join(folder.path, 'examples'), 'junction')
  stack = await startTestStack({ pipelineFiles: ['rollback', 'deadline'].map(fileOf) })
})
afterAll(async () => {
  await stack?.stop()
  folder.remove()
})

/** Runs the command in the example's header, on the stack that already has its pipeline. */
function runExample(name: string) {
  const [, line] = /^\/\/ +npx sluice (.*)$/m.exec(readFileSync(fileOf(name), 'utf8'))
  return folder.sluice(line.replace(`examples/${name}/${name}.ts`, `${name} --url ${stack.url}`))
}

test('the rollback example undoes both branches of the trip whose payment fails', async () => {
  const { status, stdout, stderr } = await runExample('rollback')
  const undone = (name: string) => ({ name, undone: true })
  expect(itemsIn(stdout), stderr).toMatchObject([
    { key: 'T1', result: { flight: 'flight-Lisbon-T1', hotel: 'hotel-Lisbon-T1' } },
    { key: 'T2', error: { step: 'pay' }, steps: expect.arrayContaining([undone('flight'), undone('hotel')]) },
    { key: 'T3', status: 'succeeded' },
  ])
  const logged = stack.logs.flatMap((line) => line.match(/Cancelled [\w-]+/) ?? [])
  expect(logged.sort()).toEqual(['Cancelled flight-Oslo-T2', 'Cancelled hotel-Oslo-T2'])
  expect(status).toBe(1)
})

test('the deadline example keeps the answers that came in time', async () => {
  // On a busy machine, a worker's cold start could use up the deadline.
  await stack.api.run('deadline', [{ id: 'warm', answersInMs: 0, price: 0 }])
  const { status, stdout, stderr } = await runExample('deadline')
  expect(itemsIn(stdout), stderr).toMatchObject([
    { key: 'north', result: { price: 120 } },
    { key: 'south', status: 'cancelled' },
    { key: 'east', result: { price: 95 } },
    { key: 'west', result: { price: 110 } },
  ])
  expect([status, stderr]).toEqual([1, expect.stringContaining('expired')])
})
