import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { loadConfig } from '../../src/config/load.js'
import { scratchFolder } from '../support/folder.js'

function fileWith(content) {
  const path = join(scratchFolder(), 'sluice.json')
  writeFileSync(path, content)
  return path
}

test('the defaults listen on loopback and store on disk', () => {
  expect(loadConfig()).toMatchObject({
    host: '127.0.0.1',
    port: 8080,
    memory: false,
    dataDir: './sluice-data',
  })
})

test('flags beat variables, which beat the file, which beats the defaults', () => {
  const config = loadConfig({
    file: fileWith('{"port": 1, "logLevel": "warn", "timeout": "5s", "limits": {"channels": 7}}'),
    environment: { SLUICE_PORT: '2', SLUICE_LOG_LEVEL: 'error', SLUICE_LIMITS_MESSAGE_BYTES: '2KiB' },
    settings: { port: 3 },
  })
  expect(config).toMatchObject({ port: 3, logLevel: 'error', timeout: 5000, heartbeat: 20_000 })
  expect(config.limits).toMatchObject({ channels: 7, messageBytes: 2048, jsonDepth: 512 })
})

test('what Kubernetes sets for a service called sluice is ignored', () => {
  const environment = {
    SLUICE_PORT: 'tcp://10.0.0.1:80',
    SLUICE_SERVICE_HOST: '10.0.0.1',
    SLUICE_PORT_80_TCP: 'tcp://10.0.0.1:80',
  }
  expect(loadConfig({ environment })).toEqual(loadConfig())
})

test('a higher layer chooses the store, and one layer cannot choose two', () => {
  const file = fileWith('{"memory": true}')
  expect(loadConfig({ file, settings: { dataDir: 'here' } })).toMatchObject({
    memory: false,
    dataDir: 'here',
  })
  const environment = { SLUICE_REDIS: 'redis://127.0.0.1:1' }
  expect(loadConfig({ environment, settings: { memory: true } }).redis).toBeUndefined()
  expect(() => loadConfig({ settings: { memory: true, dataDir: 'here' } })).toThrow(/memory and dataDir/)
  expect(() => loadConfig({ environment: { ...environment, SLUICE_MEMORY: '1' } })).toThrow(
    /SLUICE_MEMORY and SLUICE_REDIS/,
  )
})

test.each([
  ['a BOM', (text) => `\ufeff${text}`],
  ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['comments and CRLF', (text) => `// ours\r\n${text}\r\n`],
])('a file with %s reads the same', (_, save) => {
  const { channels } = loadConfig({ file: fileWith(save('{"channels": {"größe": {"size": 2},}}')) })
  expect(channels.größe.size).toBe(2)
})

test.each([
  ['{"prot": 1}', /sluice\.json.*"prot".*"port"/],
  ['{"limits": {"messageBytes": "big"}}', /limits\.messageBytes.*"big"/],
  ['{"channels": {"a": {"buffer": "sliding"}}}', /channels\.a.*size/],
  ['{\n"port" 1}', /line 2/],
  ['[]', /JSON object/],
])('the error for %j names the cause', (content, cause) => {
  expect(() => loadConfig({ file: fileWith(content) })).toThrow(cause)
})

test('the error for a bad variable names the variable', () => {
  expect(() => loadConfig({ environment: { SLUICE_WORKERS: 'many' } })).toThrow(
    /SLUICE_WORKERS.*whole number/,
  )
})
