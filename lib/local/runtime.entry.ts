// The process of one function, in place of Lambda's Node.js runtime.
import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { setFlagsFromString } from 'node:v8'
import type { Context } from 'aws-lambda'
import type { InvokeMessage, RuntimeMessage } from './lambda/protocol.js'

type Handler = (event: unknown, context: Partial<Context>) => unknown

const { env } = process
// Taken now, since a function may replace it.
const exit = process.exit.bind(process)
const tell = (message: RuntimeMessage): unknown => process.send?.(message)

function die(kind: string, error: unknown): never {
  console.error(`${kind}:`, error)
  return exit(128)
}

async function load(): Promise<Handler> {
  const [, stem = '', name = ''] = /^(.*)\.([^.]+)$/.exec(env._HANDLER ?? '') ?? []
  const file = ['.mjs', '.js', '.cjs']
    .map((ending) => resolve(env.LAMBDA_TASK_ROOT ?? '', stem + ending))
    .find(existsSync)
  const handler = file && (await import(pathToFileURL(file).href))[name]
  if (typeof handler !== 'function') throw new Error(`The function's code has no ${env._HANDLER}`)
  return handler
}

async function invoke(handler: Handler, { requestId, functionArn, deadline, event }: InvokeMessage): Promise<void> {
  try {
    const response = await handler(JSON.parse(event), {
      awsRequestId: requestId,
      functionName: env.AWS_LAMBDA_FUNCTION_NAME,
      functionVersion: env.AWS_LAMBDA_FUNCTION_VERSION,
      logStreamName: env.AWS_LAMBDA_LOG_STREAM_NAME,
      invokedFunctionArn: functionArn,
      memoryLimitInMB: env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE,
      getRemainingTimeInMillis: () => deadline - Date.now(),
    })
    tell({ lambda: 'response', payload: JSON.stringify(response) ?? 'null' })
  } catch (error) {
    console.error('The handler threw:', error)
    tell({ lambda: 'error', message: String(error) })
  }
}

process.on('uncaughtException', (error) => die('Uncaught exception', error))
process.on('unhandledRejection', (error) => die('Unhandled rejection', error))
process.on('disconnect', () => exit(1))

// The heap has its size by now. While a flag differs from its default, V8 refuses the code that Node has compiled in.
setFlagsFromString('--max-old-space-size=0 --min-semi-space-size=0')

const handler = await load().catch((error) => die('The function could not be loaded', error))
process.on('message', (message: InvokeMessage) => void invoke(handler, message))
tell({ lambda: 'ready' })
