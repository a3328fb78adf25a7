import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import { Queue, Worker } from 'bullmq'
import { scratchFolder } from '../report.js'
import { callSteps, type Work } from '../work.js'
import type { Contender } from './contender.js'

const BULK = 1000

/** Redis syncs its append-only file once a second, as it does by default. Results are kept, as Sluice keeps them. */
export async function startBullMq(): Promise<Contender> {
  const connection = { host: '127.0.0.1', port: await freePort() }
  const flags = ['--port', String(connection.port), '--bind', connection.host, '--appendonly', 'yes', '--save', '']
  const redis = spawn('redis-server', [...flags, '--dir', scratchFolder()], { stdio: ['ignore', 'pipe', 'inherit'] })
  process.once('exit', () => redis.kill())
  await new Promise((resolve, reject) => {
    redis.stdout.on('data', (text: Buffer) => text.includes('Ready to accept') && resolve(undefined))
    redis.once('error', (cause) => reject(new Error('The benchmark needs redis-server on the PATH', { cause })))
  })
  let queues = 0

  return {
    name: 'BullMQ',
    async run(items, concurrency) {
      const queue = new Queue<Work>(`bench${queues++}`, { connection })
      await queue.setGlobalConcurrency(concurrency)
      const worker = new Worker<Work>(
        queue.name,
        (job) => callSteps(job.data, (step, value) => job.updateData({ ...job.data, [`step${step}`]: value })),
        { connection, concurrency },
      )
      let left = items.length
      const done = new Promise((resolve, reject) => {
        worker.on('completed', () => --left === 0 && resolve(undefined)).on('failed', (_, error) => reject(error))
      })
      for (let at = 0; at < items.length; at += BULK) {
        await queue.addBulk(items.slice(at, at + BULK).map((data) => ({ name: 'call', data })))
      }
      await done
      // Closing is not part of the work, and is left to happen after the clock has stopped.
      void Promise.all([worker.close(), queue.close()])
    },
    async stop() {
      redis.kill()
      await once(redis, 'exit')
    },
  }
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}
