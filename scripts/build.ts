import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { packageRoot } from '../lib/root.js'
import { commonJs, functions, modules, type Output, web } from './build-bundles.js'

/** A command that is still running may yet load a chunk of the build it started from. */
const KEEP_OLD_FILES_MS = process.argv.includes('--clean') ? 0 : 15 * 60_000

const dist = join(packageRoot, 'dist')
const outputs = (await Promise.all([modules(), commonJs(), functions(), web(), declarations()])).flat()
for (const output of outputs) if (!output.isEntry) publish(output)
for (const output of outputs) if (output.isEntry) publish(output)
removeOldFiles(new Set(outputs.map(({ path }) => join(dist, path))))

async function declarations(): Promise<Output[]> {
  const outDir = mkdtempSync(join(tmpdir(), 'sluice-types-'))
  try {
    const tsc = join(packageRoot, 'node_modules/typescript/bin/tsc')
    await promisify(execFile)(process.execPath, [tsc, '-p', 'tsconfig.build.json', '--outDir', outDir], {
      cwd: packageRoot,
    })
    return filesIn(outDir).flatMap((file) => {
      const contents = readFileSync(join(outDir, file))
      return ['types', 'cjs/types'].map((folder) => ({ path: join(folder, file), contents }))
    })
  } finally {
    rmSync(outDir, { recursive: true })
  }
}

/** Renames into place, so that no reader sees half a file. */
function publish({ path, contents }: Output): void {
  const target = join(dist, path)
  const draft = `${target}.${process.pid}.tmp`
  mkdirSync(dirname(target), { recursive: true })
  writeFileSync(draft, contents, { mode: path === 'cli.js' ? 0o755 : 0o644 })
  renameSync(draft, target)
}

function removeOldFiles(current: ReadonlySet<string>): void {
  for (const file of filesIn(dist).map((name) => join(dist, name))) {
    const writtenAt = statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0
    if (!current.has(file) && Date.now() - writtenAt >= KEEP_OLD_FILES_MS) rmSync(file, { force: true })
  }
}

function filesIn(folder: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) =>
    statSync(join(folder, name), { throwIfNoEntry: false })?.isFile(),
  )
}
