/** Gives CommonJS code in an ES module bundle the names it expects. `var`, since the bundle may declare them too. */
export const COMMONJS_BANNER = [
  "import { createRequire as __sluiceCreateRequire } from 'node:module';",
  "import { fileURLToPath as __sluicePath } from 'node:url';",
  'var require = __sluiceCreateRequire(import.meta.url);',
  "var __filename = __sluicePath(import.meta.url), __dirname = __sluicePath(new URL('.', import.meta.url)).slice(0, -1);",
].join(' ')
