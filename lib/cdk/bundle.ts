import { existsSync, readFileSync, statSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { type BuildFailure, buildSync, formatMessagesSync } from 'esbuild'
import { PIPELINE_FILE } from '../aws/deployment.js'
import { packageRoot } from '../root.js'
import { COMMONJS_BANNER } from './banner.js'

/** File contents by name. */
export type Files = Readonly<Record<string, string | Uint8Array>>

export type FunctionName = 'intake' | 'status' | 'control' | 'consumer' | 'sweeper'

export const inDist = (path: string): string => join(packageRoot, 'dist', path)

/** One of Sluice's own functions, which were bundled when the package was built. */
export function functionFiles(name: FunctionName): Files {
  const index = inDist('functions/files.json')
  if (!existsSync(index)) throw new Error(`cdk-sluice is not built. Run "npm run build" in ${packageRoot}.`)
  const files: Record<FunctionName, string[]> = JSON.parse(readFileSync(index, 'utf8'))
  return Object.fromEntries(files[name].map((file) => [file, readFileSync(inDist(`functions/${file}`))]))
}

export interface BundleOptions {
  readonly externalModules?: readonly string[]
  /** Makes stack traces name the files on this machine. The bundle then differs from one machine to the next. */
  readonly absolutePaths?: boolean
}

/** Bundles a user's module, with all it imports, as one ES module and its source map. */
export function bundlePipeline(entry: string, { externalModules = [], absolutePaths }: BundleOptions = {}): Files {
  const path = resolve(entry)
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) throw new Error(`there is no file at ${path}`)
  const project = projectAbove(dirname(path)) ?? dirname(path)
  try {
    const { outputFiles } = buildSync({
      entryPoints: [path],
      absWorkingDir: project,
      // Never written. The source map's paths are relative to it.
      outfile: join(project, PIPELINE_FILE),
      allowOverwrite: true,
      write: false,
      bundle: true,
      platform: 'node',
      format: 'esm',
      // The local stack runs the same bundle on the user's own Node.
      target: 'node20',
      banner: { js: COMMONJS_BANNER },
      keepNames: true,
      sourcemap: true,
      sourcesContent: false,
      ...(absolutePaths && { sourceRoot: pathToFileURL(join(project, '/')).href }),
      external: [...externalModules],
      // A lone file outside any project can still import this package, and Zod with it.
      alias: { 'cdk-sluice': inDist('index.js'), ...aliasesOf(['http', 'client', 'testing']) },
      nodePaths: [join(packageRoot, 'node_modules'), ...(isInstalled() ? [dirname(packageRoot)] : [])],
      logLevel: 'silent',
    })
    return Object.fromEntries(outputFiles.map((file) => [basename(file.path), file.contents]))
  } catch (error) {
    const { errors } = error as Partial<BuildFailure>
    if (!errors) throw error
    throw new Error(`${path} cannot be bundled.\n${formatMessagesSync(errors, { kind: 'error' }).join('').trimEnd()}`)
  }
}

export const namesFetch = (bundle: Files): boolean =>
  /\bfetch\b/.test(Buffer.from(bundle[PIPELINE_FILE] ?? '').toString())

const isInstalled = (): boolean => basename(dirname(packageRoot)) === 'node_modules'

const aliasesOf = (subpaths: string[]): Record<string, string> =>
  Object.fromEntries(subpaths.map((subpath) => [`cdk-sluice/${subpath}`, inDist(`${subpath}.js`)]))

function projectAbove(folder: string): string | undefined {
  if (existsSync(join(folder, 'package.json'))) return folder
  return dirname(folder) === folder ? undefined : projectAbove(dirname(folder))
}
