// Makes the template and the bundles. It is a process of its own, so that the CDK's memory is given back.
import type { SynthRequest } from './synth/request.js'
import { markReusable, reuseAssembly } from './synth/reuse.js'

const request: SynthRequest = JSON.parse(process.argv[2] ?? '')

try {
  if (!reuseAssembly(request)) {
    const { assemble } = await import('./synth/assemble.js')
    assemble(request)
    markReusable(request)
  }
} catch (error) {
  process.stderr.write((error as Error).message)
  process.exitCode = 1
}
