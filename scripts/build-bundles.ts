import { readdirSync, readFileSync } from 'node:fs'
import { basename, join, relative } from 'node:path'
import { type BuildOptions, build, type Metafile, type Plugin } from 'esbuild'
import { COMMONJS_BANNER } from '../lib/cdk/banner.js'
import { packageRoot } from '../lib/root.js'
import { licencesOf } from './licences.js'

export interface Output {
  /** Relative to dist. */
  readonly path: string
  readonly contents: string | Uint8Array
  /** Names other outputs, so it must not appear before they do. */
  readonly isEntry?: boolean
}

const EXPORTS = {
  index: 'lib/pipeline/index.ts',
  cdk: 'lib/cdk/index.ts',
  client: 'lib/client/index.ts',
  http: 'lib/http/index.ts',
  testing: 'lib/testing/index.ts',
}

const FUNCTIONS = ['intake', 'status', 'control', 'consumer', 'sweeper', 'trigger']

const FOR_NODE: BuildOptions = { platform: 'node', target: 'node20' }

/** The package's exports and the command. They share chunks, so that the command loads only what it runs. */
export async function modules(): Promise<Output[]> {
  const localEntries = readdirSync(join(packageRoot, 'lib/local')).filter((file) => file.endsWith('.entry.ts'))
  const entries = {
    ...EXPORTS,
    cli: 'lib/cli/main.ts',
    'http-default': 'lib/http/default.ts',
    describe: 'lib/cdk/describe.entry.ts',
    ...Object.fromEntries(localEntries.map((file) => [`local/${basename(file, '.entry.ts')}`, `lib/local/${file}`])),
  }
  const { outputs } = await bundle('.', entries, {
    ...FOR_NODE,
    format: 'esm',
    packages: 'external',
    splitting: true,
    chunkNames: 'chunks/[name]-[hash]',
    plugins: [requireCdk],
  })
  return outputs
}

/** The exports again, for CommonJS apps and for Jest. */
export async function commonJs(): Promise<Output[]> {
  const { outputs } = await bundle('cjs', EXPORTS, {
    ...FOR_NODE,
    format: 'cjs',
    packages: 'external',
    define: { 'import.meta.url': '__moduleUrl' },
    banner: { js: "'use strict'; const __moduleUrl = require('node:url').pathToFileURL(__filename).href;" },
  })
  return [...outputs, { path: 'cjs/package.json', contents: '{ "type": "commonjs" }\n' }]
}

/** The Lambda functions with all they import, and files.json, which tells the construct what each one needs. */
export async function functions(): Promise<Output[]> {
  const entries = Object.fromEntries(FUNCTIONS.map((name) => [name, `functions/${name}.ts`]))
  const { outputs, metafile } = await bundle(
    'functions',
    { ...entries, 'watchdog-thread': 'lib/aws/watchdog-thread.ts' },
    {
      ...FOR_NODE,
      format: 'esm',
      splitting: true,
      outExtension: { '.js': '.mjs' },
      // Less to parse at each cold start. Names stay, for stack traces.
      ...{ minifyWhitespace: true, minifySyntax: true, lineLimit: 200 },
      // Only the SDK's ES modules can be shaken down to the commands in use.
      mainFields: ['module', 'main'],
      banner: { js: COMMONJS_BANNER },
    },
  )
  const filesOf = (name: string): string[] => reachable(metafile, `dist/functions/${name}.mjs`)
  const files = Object.fromEntries(FUNCTIONS.map((name) => [name, filesOf(name)]))
  files.consumer?.push(...filesOf('watchdog-thread'))
  return [...outputs, { path: 'functions/files.json', contents: JSON.stringify(files), isEntry: true }]
}

export async function web(): Promise<Output[]> {
  const { outputs } = await bundle(
    'web',
    { main: 'lib/web/app/main.tsx', style: 'lib/web/app/style.css' },
    {
      platform: 'browser',
      target: 'es2022',
      format: 'esm',
      minify: true,
      splitting: true,
      chunkNames: 'chunk-[hash]',
      // The page never signs, so the client never imports these.
      external: ['@aws-crypto/*', '@aws-sdk/*', '@smithy/*'],
      alias: { 'csv-parse/sync': 'csv-parse/browser/esm/sync' },
    },
  )
  const copied = ['index.html', 'icon.svg'].map((file) => ({
    path: `web/${file}`,
    contents: readFileSync(join(packageRoot, 'lib/web/app', file)),
  }))
  return [...outputs, ...copied]
}

async function bundle(
  folder: string,
  entryPoints: Record<string, string>,
  options: BuildOptions,
): Promise<{ outputs: Output[]; metafile: Metafile }> {
  const dist = join(packageRoot, 'dist')
  const { outputFiles, metafile } = await build({
    ...options,
    absWorkingDir: packageRoot,
    entryPoints,
    outdir: join(dist, folder),
    bundle: true,
    write: false,
    metafile: true,
    logLevel: 'warning',
  })
  const outputs = outputFiles.map(({ path, contents }) => ({
    path: relative(dist, path),
    contents,
    isEntry: !/-[A-Z0-9]{8}\.m?js$/.test(path),
  }))
  const licences =
    options.packages === 'external' ? [] : [{ path: `${folder}/LICENSES.txt`, contents: licencesOf(metafile) }]
  return { outputs: [...outputs, ...licences], metafile }
}

function reachable(metafile: Metafile, entry: string): string[] {
  const found = new Set([entry])
  for (const file of found) {
    for (const { path, external } of metafile.outputs[file]?.imports ?? []) if (!external) found.add(path)
  }
  return [...found].map((file) => basename(file))
}

/** The CDK loads its parts on first use, but an `import` touches them all. Through `require` they stay lazy. */
const requireCdk: Plugin = {
  name: 'require-cdk',
  setup(plugin): void {
    plugin.onResolve({ filter: /^aws-cdk-lib(\/|$)/ }, ({ path }) => ({ path, namespace: 'cdk' }))
    plugin.onLoad({ filter: /./, namespace: 'cdk' }, ({ path }) => ({
      contents: `module.exports = require('lazy-require').load(${JSON.stringify(path)})`,
    }))
    plugin.onResolve({ filter: /^lazy-require$/ }, ({ path }) => ({ path, namespace: 'require' }))
    plugin.onLoad({ filter: /./, namespace: 'require' }, () => ({
      contents: "import { createRequire } from 'node:module'; export const load = createRequire(import.meta.url)",
    }))
  },
}
