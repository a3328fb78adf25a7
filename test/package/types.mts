import { Stack } from 'aws-cdk-lib'
import { definePipeline } from 'cdk-sluice'
import { Sluice } from 'cdk-sluice/cdk'
import { SluiceClient } from 'cdk-sluice/client'
import { httpPipeline } from 'cdk-sluice/http'

const sluice = new Sluice(new Stack(), 'Sluice')
sluice.grantSubmit(sluice.addPipeline('double', { entry: 'double.ts' }).handler)
// @ts-expect-error: entry is required
sluice.addPipeline('double', {})
// @ts-expect-error: url is required
new SluiceClient({})
// @ts-expect-error: not an option
httpPipeline({ nonsense: true })
// @ts-expect-error: no such limit
definePipeline({ run: (_, { step }) => step('a', () => 1, { limit: 'vendor' }) })
