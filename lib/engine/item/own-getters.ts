/**
 * Gives a function that makes a class's getters an instance's own, so that `{ ...context }` keeps them. An object
 * literal with getters would too, but takes V8 several times as long to make, and there is one for every step.
 */
export function ownGetters<T extends object>(prototype: T, ...names: (keyof T)[]): (instance: T) => void {
  const getters = names.map((name) => ({
    name,
    descriptor: { get: Object.getOwnPropertyDescriptor(prototype, name)?.get, enumerable: true },
  }))
  return (instance) => {
    for (const { name, descriptor } of getters) Object.defineProperty(instance, name, descriptor)
  }
}
