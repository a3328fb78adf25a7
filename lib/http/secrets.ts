const SECRET_NAME = /auth|key|token|secret|cookie|passw|credential|signature|session|jwt/i

/** Anything shorter turns up in ordinary text by chance. */
const MIN_SECRET_LENGTH = 6

export type Redact = (text: string) => string

/** Hides the credentials among `headers` wherever a server repeats them: plain, in JSON or in a URL. */
export function redactor(headers: Readonly<Record<string, string>>): Redact {
  const secrets = Object.entries(headers)
    .filter(([name]) => SECRET_NAME.test(name))
    .flatMap(([name, value]) => partsOf(name, value.trim()))
    .filter((secret) => secret.length >= MIN_SECRET_LENGTH)
    .flatMap((secret) => {
      const inJson = JSON.stringify(secret).slice(1, -1)
      return [secret, inJson, inJson.replaceAll('/', '\\/'), encodeURIComponent(secret)]
    })
  const longestFirst = [...new Set(secrets)].sort((a, b) => b.length - a.length)
  return (text) => longestFirst.reduce((rest, secret) => rest.replaceAll(secret, '[redacted]'), text)
}

/** A server may repeat a token without its scheme, or one cookie of several. */
function partsOf(name: string, value: string): string[] {
  if (/cookie/i.test(name)) return value.split(';').map((cookie) => cookie.slice(cookie.indexOf('=') + 1).trim())
  return [value, value.replace(/^\w+ +/, '')]
}
