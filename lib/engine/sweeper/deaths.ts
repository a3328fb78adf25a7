import type { Lease } from '../../store/ledger-row.js'
import { limitKeys } from '../limits/gate.js'
import type { Death, DeployedPipelines, Services } from '../ports.js'
import { updateLedger } from '../roster/update.js'
import { ranIn } from '../roster/worker-id.js'

/** For the services that a dead worker called to see its connections close. */
const GRACE_MS = 2000

/**
 * Cuts short the leases of workers that Lambda has reported dead. A service may still be working on their calls, so one
 * that holds a permit of any limit that the user set must run out by itself.
 */
export async function noteDeaths(
  services: Services & { readonly pipelines: DeployedPipelines },
  pipeline: string,
  deaths: readonly Death[],
): Promise<void> {
  const defaultKey = services.pipelines.get(pipeline)?.hasDefaultConcurrency ? limitKeys.pipeline : undefined
  const holdsPermits = ({ shares }: Lease): boolean =>
    Object.entries(shares).some(([key, { held }]) => held > 0 && key !== defaultKey)
  await updateLedger(services, pipeline, ({ workers }) => {
    for (const [id, lease] of Object.entries(workers)) {
      const death = deaths.find(({ invocation, at }) => ranIn(id, invocation, at))
      if (death && !holdsPermits(lease)) lease.expires = Math.min(lease.expires, death.at + GRACE_MS)
    }
  })
}
