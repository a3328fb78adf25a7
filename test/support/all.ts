export async function all<T>(source: AsyncIterable<T>) {
  const values: T[] = []
  for await (const value of source) values.push(value)
  return values
}
