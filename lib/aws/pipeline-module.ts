/** A module's default export. CommonJS compiled from an ES module keeps it one level down. */
export async function importDefault(url: string): Promise<unknown> {
  const { default: exported } = await import(url)
  return exported?.__esModule ? exported.default : exported
}
