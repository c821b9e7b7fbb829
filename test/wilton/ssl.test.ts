import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { get } from 'node:https'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { expect, onTestFinished, test } from 'vitest'
import { Server } from '../../dist/routes/wilton/index.js'
import { requiresCommand } from '../support/requires.js'
import { writeApp } from './support.js'

test.runIf(requiresCommand('openssl', ['version']))(
  'ssl serves HTTPS, to the clients whose certificates are trusted and have the subject',
  async () => {
    const folder = writeApp({ 'web/a.txt': 'a' })
    const [own, friend, other, forged] = ['own', 'friend', 'other', 'friend'].map((name, index) => {
      const file = join(folder, `${index}.pem`)
      const key = '-newkey ec -pkeyopt ec_paramgen_curve:P-256 -passout pass:word'
      const flags = `req -x509 ${key} -subj /CN=${name} -addext subjectAltName=IP:127.0.0.1`.split(' ')
      execFileSync('openssl', [...flags, '-keyout', file, '-out', file], { stdio: 'ignore' })
      return readFileSync(file, 'utf8')
    })
    const verifyFile = join(folder, 'trusted.pem')
    writeFileSync(verifyFile, friend + other)
    const ssl = {
      keyFile: join(folder, '0.pem'),
      keyPassword: 'word',
      verifyFile,
      verifySubjectSubstr: 'CN=friend',
    }
    const documentRoots = [{ resource: '/', dirPath: join(folder, 'web') }]
    const server = new Server({ tcpPort: 0, ssl, documentRoots })
    onTestFinished(() => server.stop())
    const url = `https://127.0.0.1:${await server.getTcpPort()}/a.txt`
    const fetchAs = (pem) =>
      new Promise((resolve) => {
        const options = { ca: own, cert: pem, key: pem, passphrase: 'word', agent: false }
        get(url, options, (response) => resolve(text(response))).on('error', () => resolve('refused'))
      })
    expect(await Promise.all([friend, other, forged, undefined].map(fetchAs))).toEqual([
      'a',
      'refused',
      'refused',
      'refused',
    ])
    const locked = new Server({ tcpPort: 0, ssl: { ...ssl, keyPassword: 'wrong' } })
    await expect(locked.getTcpPort()).rejects.toThrow('The ssl option is wrong')
  },
)
