import { readFile } from 'node:fs/promises'
import { gzipSync } from 'node:zlib'
import type { Browser } from 'playwright-core'
import { readSheet } from 'read-excel-file/node'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { startUi } from '../../lib/local/ui.js'
import { type Downstream, range, startDownstream, startTestStack, type TestStack, until } from '../support/index.js'
import { button, drop, launch, open, region, shows } from './browser.js'

const ECHO = `
  import { definePipeline, PermanentError } from 'cdk-sluice'
  export default definePipeline({
    async run(input, { step }) {
      await step('first', () => 1)
      if (input.url) {
        const body = await step('get', async () => (await fetch(input.url)).text())
        await step('map', () => new Map([[1, 2]]))
        console.log('got', body)
        if (body === 'bad') throw new PermanentError('a bad body')
      }
      if (input.fail) await step('second', () => { throw new PermanentError(input.fail, { cause: new RangeError('the root') }) })
      return input.id
    },
  })`

let browser: Browser
let stack: TestStack
let downstream: Downstream

beforeAll(async () => {
  ;[browser, stack, downstream] = await Promise.all([
    launch(),
    startTestStack({ sources: { echo: ECHO } }),
    startDownstream(),
  ])
})
afterAll(() => Promise.all([browser?.close(), stack?.stop(), downstream?.close()]))

const status = (page) => page.locator('.title .badge')
const idOf = (page) => new URL(page.url()).pathname.split('/')[2]
const urls = (path, count) => range(count).map((key) => `${downstream.url}${path}?key=${key}`)

async function download(page, format, encoding = 'utf8') {
  const [file] = await Promise.all([page.waitForEvent('download'), button(page, `Download ${format}`).click()])
  return readFile(await file.path(), encoding)
}

test('start a job from a file, watch it move, retry its failures and download the results', async () => {
  const page = await open(browser, stack.url)
  await shows(page.locator('main'), 'No jobs yet')

  let isMended = false
  downstream.answer('/start', ({ key }, response) =>
    response.writeHead(+key < 3 && !isMended ? 404 : 200).end(`=${key}`),
  )
  const release = downstream.hold(({ path, key }) => path === '/start' && +key >= 20)
  await drop(
    page,
    'urls.csv',
    `ID;URL\r\n${urls('/start', 30)
      .map((url, n) => `00${n};${url}\r\n`)
      .join('')}`,
  )
  await page.getByLabel('Pipeline').selectOption('http')
  await shows(region(page, 'Preview'), /30 items Line id \(key\) url 2 000 http.* and 22 more/)
  await page.getByLabel('Concurrency').fill('4')
  await button(page, 'Start job').click()

  await shows(region(page, 'Progress'), /66% 20 of 30 items.*17 succeeded.*3 failed.*Holding it back.*concurrency/i)
  await shows(region(page, 'Failures'), '3 HttpError HTTP 404 Not Found')
  release()
  await shows(status(page), 'failed')
  await page.getByRole('img', { name: /Throughput over time/ }).waitFor()
  expect(downstream.peak('/start')).toBe(4)

  isMended = true
  await button(page, 'Retry failed').click()
  await shows(status(page), 'succeeded')
  await shows(region(page, 'Items'), /0 000 succeeded/)
  expect(downstream.calls('/start')).toHaveLength(33)

  const lines = (await download(page, 'JSON Lines')).trimEnd().split('\n')
  expect(lines.map((line) => JSON.parse(line))).toEqual(await stack.api.items(idOf(page)))
  const csv = (await download(page, 'CSV')).trimEnd().split('\r\n')
  expect(csv).toHaveLength(31)
  expect(csv[0]).toMatch(/^index,key,status,/)
  expect(csv[8]).toMatch(/^7,007,succeeded,.*,'=7,/)

  // The file's own headers come back, also in a later visit.
  await page.reload()
  const rows = (await download(page, 'Rows')).split('\r\n')
  expect(rows[0]).toMatch(/^ID,URL,.*result\.status,.*,status,error$/)
  expect(rows[8]).toMatch(/^007,http.*,'=7,.*succeeded,$/)
  const sheet = await readSheet(await download(page, 'Excel', null))
  expect([sheet.length, sheet[8]]).toEqual([31, expect.arrayContaining(['007', 200, '=7'])])
})

test('change the limits of a job, pause, resume and cancel it', async () => {
  onTestFinished(downstream.hold('/steer'))
  const { id } = await stack.api.submit('http', urls('/steer', 50), { concurrency: 2 })
  const page = await open(browser, `${stack.url}/jobs/${id}`)

  await page.getByLabel('Rate').fill('fast')
  await button(page, 'Apply').click()
  await shows(page.getByRole('alert'), 'Write the rate as 20/s')
  await page.getByLabel('Rate').fill('600/min')
  await page.getByLabel('Concurrency').fill('5')
  await page.keyboard.press('Enter')
  await until(() => downstream.open('/steer').length === 5)
  expect(await stack.api.job(id)).toMatchObject({ concurrency: 5, rate: { count: 600, perMs: 60_000 } })

  await button(page, 'Pause').press('Enter')
  await shows(region(page, 'Progress'), /Holding it back.*paused/i)
  await shows(page.locator(':focus'), 'Resume')
  await page.keyboard.press('Enter')
  await shows(status(page), 'running')

  await button(page, 'Cancel').click()
  await button(page, 'Keep it').click()
  expect((await stack.api.job(id)).stopReason).toBeNull()
  await button(page, 'Cancel').click()
  await button(page, 'Cancel job').click()
  await shows(status(page), 'cancelled')
  await shows(region(page, 'Progress'), '50 cancelled')
})

test('find items and read one, by keyboard, with markup shown as text', async () => {
  const markup = '<img src=/x onerror=alert(1)> & <b>größer</b>'
  const items = range(45).map((n) => (n === 41 ? { id: markup, fail: markup } : { id: `k${n}` }))
  const { job } = await stack.api.run('echo', items)
  const page = await open(browser, `${stack.url}/?pipeline=echo&status=failed`)
  await page.getByRole('link', { name: job.id }).press('Enter')

  const rows = region(page, 'Items').locator('tbody')
  await shows(rows, /^0 k0 succeeded.* 19 k19 succeeded \S+ \S+ k19$/)
  const overflows = (cells) => cells.filter((cell) => cell.scrollWidth > cell.clientWidth).length
  expect(await rows.locator('td:has(.badge)').evaluateAll(overflows)).toBe(0)
  await button(page, 'Next').press('Enter')
  await shows(rows, /^20 k20 /)
  await page.getByLabel('Find by key').fill('k7')
  await shows(rows, /^7 k7 succeeded \S+ \S+ k7$/)
  await page.getByLabel('Find by key').fill(markup)
  await shows(rows, /^41 <img/)
  await button(page, 'Show failed items').press('Enter')
  await rows.getByRole('link', { name: '41' }).press('Enter')

  const dialog = page.getByRole('dialog', { name: 'Item 41' })
  await shows(
    dialog,
    /Attempts 1 Key <img.*PermanentError.*Caused by RangeError the root.*first recorded 1 second failed/,
  )
  expect(await page.locator('main :is(img, b)').count()).toBe(0)
  await page.keyboard.press('Escape')
  await shows(page.locator(':focus'), /^41$/)
  // The browser gives the focus back before it tells the page that the dialog has closed.
  await expect.poll(() => page.url()).toBe(`${stack.url}/jobs/${job.id}?status=failed`)
  await page.goBack()
  await page.reload()
  await shows(dialog, markup)

  await page.keyboard.press('Escape')
  expect(await download(page, 'CSV')).toMatch(/^\ufeffindex,.*größer/s)

  await page.setViewportSize({ width: 360, height: 640 })
  for (const path of ['/', '/new', `/jobs/${job.id}`]) {
    await page.goto(stack.url + path, { waitUntil: 'load' })
    await page.locator('tbody tr, .drop-zone').first().waitFor()
    expect(await page.evaluate(() => document.documentElement.scrollWidth), path).toBeLessThanOrEqual(360)
  }
})

test('trace a failed item, read the warnings, and redo the step that recorded a bad value', async () => {
  let body = 'bad'
  downstream.answer('/redo', (_, response) => response.end(body))
  const { job } = await stack.api.run('echo', [{ id: 'a', url: `${downstream.url}/redo` }])
  const page = await open(browser, `${stack.url}/jobs/${job.id}/items/0`)
  await shows(page.getByRole('dialog'), /get recorded "bad".*Attempt 1.*a bad body.*echo\.ts:\d+.*INFO got bad/)
  await page.keyboard.press('Escape')
  await shows(page.locator('main'), /Warning.*Map/)
  body = 'good'
  await button(page, 'Redo a step').click()
  await page.getByLabel('Step', { exact: true }).fill('get')
  await button(page, 'Redo and retry').click()
  await shows(status(page), 'succeeded')
  expect(downstream.calls('/redo')).toHaveLength(2)
})

test('a long Retry-After shows in the time left, and can be lifted', async () => {
  let answered = 0
  downstream.answer('/held', (_, response) => response.writeHead(answered++ ? 200 : 429, { 'retry-after': 7200 }).end())
  const { id } = await stack.api.submit('http', urls('/held', 1))
  const page = await open(browser, `${stack.url}/jobs/${id}`)
  await shows(region(page, 'Progress'), /Time left at least \dh.*Retry-After.*to go/)
  await button(page, 'Lift hold').click()
  await shows(status(page), 'succeeded')
})

test('a fault anywhere in a file is named, and starts nothing', async () => {
  const page = await open(browser, `${stack.url}/new`)
  await drop(page, 'ragged.csv', `id,name\n${'1,a\n'.repeat(50_000)}2,b,c\n`)
  await shows(page.getByRole('alert'), 'Line 50002:')
  expect(await button(page, 'Start job').isDisabled()).toBe(true)
  await drop(page, 'wide.txt', `a\n${'b'.repeat(300_000)}\n`)
  await shows(page.getByRole('alert'), /Line 2:.*256 KiB/)
})

test('a file that does not fit the chosen pipeline points to the choice', async () => {
  const page = await open(browser, `${stack.url}/new`)
  await drop(page, 'people.csv', 'name,age\nAna,30\nBen,41\n')
  await page.getByLabel('Pipeline').selectOption('http')
  await shows(page.getByRole('alert'), /does not fit the pipeline “http”.*Choose another pipeline/)
  await drop(page, 'broken.csv', 'url,id\nhttp://127.0.0.1/,1\nhttp://127.0.0.1/,"2\n')
  await shows(page.getByRole('alert'), /cannot be read.*Mend it/)
})

test('a large file goes up in parts, and a broken upload resumes without doubling an item', async () => {
  const page = await open(browser, `${stack.url}/new`)
  const lines = range(100).map((id) => JSON.stringify({ id, padding: 'x'.repeat(100_000) }))
  await page
    .locator('[type=file]')
    .setInputFiles({ name: 'big.jsonl.gz', mimeType: '', buffer: gzipSync(lines.join('\n')) })
  await shows(region(page, 'Preview'), '100 items')

  // The stack takes the first append, but the page hears otherwise.
  const loseAnswer = async (route) => route.fulfill({ response: await route.fetch(), status: 403 })
  await page.route('**/items', loseAnswer, { times: 1 })
  await button(page, 'Start job').click()
  await button(page, 'Resume upload').click()
  await shows(status(page), 'succeeded')
  expect((await stack.api.items(idOf(page))).map(({ result }) => result)).toEqual(range(100))
})

test('sluice ui works from the printed address only, and the page says when it has gone', async () => {
  const { job } = await stack.api.run('echo', [{ id: 'a' }])
  const ui = await startUi({ url: stack.url, port: 0 })
  onTestFinished(ui.stop)
  const { origin } = new URL(ui.url)

  const stranger = await open(browser, origin)
  await shows(stranger.getByRole('alert'), 'Open the address that "sluice ui" printed')

  const page = await open(browser, ui.url)
  await shows(page.locator('main'), job.id)
  expect(page.url()).toBe(`${origin}/`)
  await page.goto(`${origin}/jobs/missing`)
  await shows(page.getByRole('alert'), /Not found.*See all jobs/)
  await page.goto(`${origin}/jobs/${job.id}`)
  await shows(status(page), 'succeeded')

  await page.context().setOffline(true)
  await shows(page.getByRole('alert'), /Cannot reach Sluice.*still running/)
  await shows(status(page), 'succeeded')
  await page.context().setOffline(false)
  await page.getByRole('alert').waitFor({ state: 'detached' })
})
