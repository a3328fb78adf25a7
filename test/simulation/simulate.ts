// npm run simulate -- COUNT [FIRST_SEED]
import { judge } from './seeded/checkers.js'
import { play } from './seeded/play.js'

const [count = 10_000, first = 0] = process.argv.slice(2).map(Number)
const startedAt = Date.now()
const totals = { failed: 0, jobs: 0, items: 0, calls: 0, invocations: 0, mishaps: 0 }

for (let seed = first; seed < first + count; seed++) {
  const complaints = await play(seed).then(
    (history) => {
      const { jobs, world } = history
      totals.jobs += jobs.length
      totals.items += jobs.flatMap(({ accepted }) => accepted).length
      totals.calls += world.downstream.calls.length
      totals.invocations += world.invocations.length
      totals.mishaps += world.mishaps
      return judge(history)
    },
    (error) => [error.stack],
  )
  if (complaints.length === 0) continue
  totals.failed++
  console.log(`seed ${seed}:\n  ${complaints.slice(0, 5).join('\n  ')}`)
}

const { failed, jobs, items, calls, invocations, mishaps } = totals
console.log(
  `${count - failed} seeds passed, ${failed} failed, in ${Math.round((Date.now() - startedAt) / 1000)} s: ${jobs} jobs, ` +
    `${items} items, ${calls} calls, ${invocations} invocations, ${mishaps} processes killed or frozen`,
)
process.exitCode = failed > 0 ? 1 : 0
