export { type RunItemOptions, runItem, type TestedItem } from './run-item.js'
