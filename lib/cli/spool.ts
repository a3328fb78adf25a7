import { randomUUID } from 'node:crypto'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { linesOf } from '../input/text.js'

/** JSON values kept on disk between two passes, so that memory does not grow with the job. */
export class Spool<Value> {
  private constructor(private readonly file: FileHandle) {}

  /** The file loses its name at once, so nothing is left behind however the process ends. */
  static async create<Value>(): Promise<Spool<Value>> {
    const path = join(tmpdir(), `sluice-${randomUUID()}`)
    const file = await open(path, 'ax+', 0o600)
    await unlink(path)
    return new Spool(file)
  }

  /** Takes whole lines of JSON. */
  async write(lines: string): Promise<void> {
    await this.file.appendFile(lines)
  }

  /** Can be read once. */
  async *read(): AsyncGenerator<Value> {
    for await (const lines of linesOf(this.file.createReadStream({ start: 0, encoding: 'utf8' }))) {
      for (const { text } of lines) yield JSON.parse(text)
    }
  }
}
