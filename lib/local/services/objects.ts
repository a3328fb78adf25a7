import { createHash, randomUUID } from 'node:crypto'
import { createReadStream, createWriteStream } from 'node:fs'
import { type FileHandle, mkdir, open, rename, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'

const MIN_PART_BYTES = 5 * 1024 * 1024

export class S3Error extends Error {
  readonly status: number
  readonly code: string

  constructor(status: number, code: string, message: string) {
    super(message)
    this.status = status
    this.code = code
  }
}

type Bytes = AsyncIterable<Uint8Array>

/**
 * Objects on disk, each one plain file. A path is `bucket/key`, and its hash names the file, so no key can point
 * outside the folder. A file is renamed into place, so it is either whole or absent.
 */
export class Objects {
  readonly #folder: string
  readonly #drafts: string
  readonly #uploads = new Set<string>()

  private constructor(folder: string) {
    this.#folder = folder
    this.#drafts = join(folder, 'unfinished')
  }

  static async open(folder: string): Promise<Objects> {
    const objects = new Objects(folder)
    await rm(objects.#drafts, { recursive: true, force: true })
    await mkdir(objects.#drafts, { recursive: true })
    return objects
  }

  put(path: string, body: Bytes): Promise<void> {
    return this.#write(this.#fileOf(path), body)
  }

  async read(path: string): Promise<FileHandle> {
    return open(this.#fileOf(path)).catch((error: NodeJS.ErrnoException) => {
      throw error.code === 'ENOENT' ? new S3Error(404, 'NoSuchKey', 'No object has this key') : error
    })
  }

  delete(path: string): Promise<void> {
    return rm(this.#fileOf(path), { force: true })
  }

  async startUpload(): Promise<string> {
    const id = randomUUID()
    this.#uploads.add(id)
    await mkdir(this.#partsOf(id))
    return id
  }

  putPart(uploadId: string, part: number, body: Bytes): Promise<void> {
    return this.#write(join(this.#partsOf(uploadId), String(part)), body)
  }

  async completeUpload(uploadId: string, path: string, parts: readonly number[]): Promise<void> {
    const files = parts.map((part) => join(this.#partsOf(uploadId), String(part)))
    for (const file of files) {
      const size = (await stat(file).catch(() => undefined))?.size
      if (size === undefined) throw new S3Error(400, 'InvalidPart', 'A listed part was never uploaded')
      if (size < MIN_PART_BYTES && file !== files.at(-1)) {
        throw new S3Error(400, 'EntityTooSmall', 'Every part but the last must hold at least 5 MiB')
      }
    }
    await this.put(path, concatenate(files))
    await this.abortUpload(uploadId)
  }

  async abortUpload(uploadId: string): Promise<void> {
    const folder = this.#partsOf(uploadId)
    this.#uploads.delete(uploadId)
    await rm(folder, { recursive: true, force: true, maxRetries: 3 })
  }

  async #write(file: string, body: Bytes): Promise<void> {
    const draft = join(this.#drafts, randomUUID())
    try {
      await pipeline(body, createWriteStream(draft))
      await rename(draft, file)
    } catch (error) {
      await rm(draft, { force: true })
      throw error
    }
  }

  #fileOf(path: string): string {
    return join(this.#folder, createHash('sha256').update(path).digest('hex'))
  }

  #partsOf(uploadId: string): string {
    if (!this.#uploads.has(uploadId)) throw new S3Error(404, 'NoSuchUpload', 'No upload in progress has this id')
    return join(this.#drafts, uploadId)
  }
}

async function* concatenate(files: readonly string[]): Bytes {
  for (const file of files) yield* createReadStream(file, { highWaterMark: 1024 * 1024 })
}
