import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Metafile } from 'esbuild'
import { packageRoot } from '../lib/root.js'

/** The licences of the packages inside a bundle, which must travel with it. */
export function licencesOf({ inputs }: Metafile): string {
  const folders = Object.keys(inputs).flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? [])
  const namesByText = new Map<string, string[]>()
  for (const folder of [...new Set(folders)].sort()) {
    const read = (file: string): string => readFileSync(join(packageRoot, folder, file), 'utf8')
    const { name, license } = JSON.parse(read('package.json'))
    const files = readdirSync(join(packageRoot, folder)).filter((file) => /^(licen[cs]e|notice)/i.test(file))
    const text = files.map(read).join('\n').trim() || `Licence: ${license}`
    namesByText.set(text, [...(namesByText.get(text) ?? []), name])
  }
  return [...namesByText].map(([text, names]) => `== ${names.join(', ')}\n\n${text}\n`).join('\n')
}
