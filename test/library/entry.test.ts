import { expect, test } from 'vitest'
import { nodeOutput } from './support.js'

const run = (script) => nodeOutput('--input-type=module', '--eval', script)

test('importing the library loads neither Fastify nor a store', async () => {
  const hook = `export function resolve(name, context, next) {
    if (/fastify|lmdb|ioredis|bullmq/.test(name)) throw new Error('loaded ' + name)
    return next(name, context)
  }`
  const importing = (entry) =>
    run(`import { register } from 'node:module'
      register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)})
      console.log(await import('${entry}').then(() => 'clean', (error) => error.message))`)
  expect(await importing('sluice-server')).toBe('clean')
  expect(await importing('./dist/routes/app.js')).toMatch(/^loaded/)
})

test('the types follow the channels', async () => {
  const flags = ['--ignoreConfig', '--noEmit', '--strict', '--module', 'nodenext', '--types', 'node']
  expect(await nodeOutput('node_modules/typescript/bin/tsc', ...flags, 'test/library/types.ts')).toBe('')
})
