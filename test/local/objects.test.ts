import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { afterEach, beforeEach, expect, test } from 'vitest'
import { Objects } from '../../lib/local/services/objects.js'
import { removeFolder, temporaryFolder } from '../support/index.js'

let folder: string
let objects: Objects
beforeEach(async () => {
  folder = temporaryFolder()
  objects = await Objects.open(folder)
})
afterEach(() => removeFolder(folder))

const bytes = (content: string) => Readable.from([Buffer.from(content)])
const unfinished = () => readdirSync(join(folder, 'unfinished'))

test('a put that breaks off leaves the object as it was', async () => {
  async function* broken() {
    yield Buffer.from('new')
    throw new Error('cut off')
  }
  await objects.put('bucket/key', bytes('old'))
  await expect(objects.put('bucket/key', broken())).rejects.toThrow('cut off')
  expect(await text((await objects.read('bucket/key')).createReadStream())).toBe('old')
  expect(unfinished()).toEqual([])
})

test('an upload is held to the rules of S3, and is dropped at the next start', async () => {
  const id = await objects.startUpload()
  for (const part of [1, 2]) await objects.putPart(id, part, bytes('small'))
  await expect(objects.completeUpload(id, 'bucket/key', [1, 2])).rejects.toMatchObject({ code: 'EntityTooSmall' })
  await expect(objects.completeUpload(id, 'bucket/key', [3])).rejects.toMatchObject({ code: 'InvalidPart' })
  await expect(objects.abortUpload('..')).rejects.toMatchObject({ code: 'NoSuchUpload' })
  await expect(objects.read('bucket/key')).rejects.toMatchObject({ code: 'NoSuchKey' })
  await Objects.open(folder)
  expect(unfinished()).toEqual([])
})
