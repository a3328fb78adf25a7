export const ACCOUNT = '000000000000'
export const REGION = 'us-east-1'

export interface Resource {
  readonly Type: string
  readonly Properties?: Readonly<Record<string, unknown>>
  readonly Metadata?: Readonly<Record<string, string>>
}

export interface Template {
  readonly Resources: Readonly<Record<string, Resource>>
}

/** Where the resources will live. */
export interface Place {
  /** The origin that serves every AWS service. */
  readonly endpoint: string
  /** Keeps apart the tables of stacks that share one DynamoDB. */
  readonly tableSuffix: string
}

/** What `Ref` and `Fn::GetAtt` give for a resource. Names come from logical ids, so they outlast a restart. */
export interface Identity {
  readonly name: string
  readonly ref: string
  readonly arn: string
}

const PSEUDO_PARAMETERS: Readonly<Record<string, string>> = {
  'AWS::AccountId': ACCOUNT,
  'AWS::Region': REGION,
  'AWS::Partition': 'aws',
  'AWS::URLSuffix': 'amazonaws.com',
  'AWS::StackName': 'Local',
}

export const arnOf = (service: 'dynamodb' | 'sqs' | 'lambda', resource: string): string =>
  `arn:aws:${service}:${REGION}:${ACCOUNT}:${resource}`

export const s3ArnOf = (resource: string): string => `arn:aws:s3:::${resource}`

export function identityOf(id: string, { Type, Properties }: Resource, place: Place): Identity {
  const named = (name: string, arn: string, ref = name): Identity => ({ name, ref, arn })
  switch (Type) {
    case 'AWS::DynamoDB::Table':
      return named(id + place.tableSuffix, arnOf('dynamodb', `table/${id}${place.tableSuffix}`))
    case 'AWS::SQS::Queue': {
      const name = String(Properties?.QueueName ?? id)
      return named(name, arnOf('sqs', name), `${place.endpoint}/${ACCOUNT}/${name}`)
    }
    case 'AWS::S3::Bucket':
      return named(id.toLowerCase(), s3ArnOf(id.toLowerCase()))
    case 'AWS::Lambda::Function':
      return named(id, arnOf('lambda', `function:${id}`))
    default:
      return named(id, `arn:aws:local:${REGION}:${ACCOUNT}:${id}`)
  }
}

/** Replaces CloudFormation's functions in `value` with what a deployment to `place` would make of them. */
export function resolveIntrinsics(value: unknown, template: Template, place: Place): unknown {
  const identity = (id: string): Identity => {
    const resource = template.Resources[id]
    if (!resource) throw new Error(`The template refers to ${id}, which the local stack cannot supply`)
    return identityOf(id, resource, place)
  }
  const ref = (id: string): string => PSEUDO_PARAMETERS[id] ?? identity(id).ref
  const attribute = (id: string, name: string): string => {
    const { arn, ref, name: ownName } = identity(id)
    if (name === 'Arn') return arn
    return name.endsWith('Url') ? ref : ownName
  }
  const substitute = (text: string, given: Record<string, string> = {}): string =>
    text.replace(/\$\{([^}.]+)(?:\.([^}]+))?\}/g, (_, id: string, name?: string) =>
      name ? attribute(id, name) : (given[id] ?? ref(id)),
    )

  const apply = (name: string, argument: unknown): unknown => {
    if (name === 'Ref') return ref(argument as string)
    if (name === 'Fn::GetAtt') return attribute(...(argument as [string, string]))
    if (name === 'Fn::Sub') return substitute(...([argument].flat() as [string, Record<string, string>?]))
    const [first, second] = argument as [string, unknown]
    if (name === 'Fn::Join') return (second as string[]).join(first)
    if (name === 'Fn::Split') return (second as string).split(first)
    if (name === 'Fn::Select') return (second as unknown[])[Number(first)]
    throw new Error(`The template uses ${name}, which the local stack does not know`)
  }

  const resolve = (node: unknown): unknown => {
    if (Array.isArray(node)) return node.map(resolve)
    if (typeof node !== 'object' || node === null) return node
    const entries = Object.entries(node).map(([key, child]) => [key, resolve(child)] as const)
    const [only] = entries
    const isCall = only && entries.length === 1 && (only[0] === 'Ref' || only[0].startsWith('Fn::'))
    return isCall ? apply(...only) : Object.fromEntries(entries)
  }
  return resolve(value)
}
