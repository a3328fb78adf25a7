import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { openApiDocument } from '../lib/api/openapi.js'
import { packageRoot } from '../lib/root.js'

writeFileSync(join(packageRoot, 'docs/openapi.json'), JSON.stringify(openApiDocument(), null, 2))
