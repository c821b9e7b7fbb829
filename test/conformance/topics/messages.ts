import { describe, expect, test } from 'vitest'
import { Raw } from '../drivers/client.js'
import { count, type World } from '../world.js'

export function messages(w: World): void {
  /** Every way from a sender to a reader. Each yields the answer that holds the message. */
  const ways = {
    async receive(channel, fields) {
      await w.a.call('send', { channel, ...fields })
      return w.b.receive(channel)
    },
    async peek(channel, fields) {
      await w.a.call('offer', { channel, ...fields })
      return w.b.peek(channel)
    },
    async select(channel, fields) {
      await w.a.select([{ send: channel, ...fields }])
      return w.b.select([{ receive: channel }])
    },
    async subscription(channel, fields) {
      const heard = await w.b.subscribe(channel)
      await w.a.call('send', { channel, ...fields })
      await expect.poll(() => heard.events).toHaveLength(1)
      await heard.cancel()
      return heard.events[0]
    },
    async reply(channel, fields) {
      const asked = w.a.request(channel, 'question')
      await w.b.call('reply', { replyTo: (await w.b.receive(channel)).replyTo, ...fields })
      return asked
    },
  }

  describe.each(Object.keys(ways))('through a %s', (way) => {
    const pass = async (fields) => ways[way](await w.channel({ size: 1 }), fields)

    test('JSON keeps every digit, escape and repeated key', async () => {
      const text = '{"id": 9007199254740993,"e":1E+400,"z":-0.10,"s":"\\u00e9\\ud800é😀","a":[],"a":{}}'
      expect((await pass({ message: new Raw(text) })).text).toContain(text)
    })

    test('null, false, 0 and what is empty are messages', async () => {
      for (const message of [null, false, 0, '', [], {}]) {
        const got = await pass({ message })
        expect([got.message, got.encoding]).toEqual([message, undefined])
      }
    })

    test('text stays text, and bytes stay bytes', async () => {
      const everyByte = Buffer.from(count(256)).toString('base64')
      for (const [encoding, message] of [
        ['text', ''],
        ['text', '42'],
        ['text', '\ufeff"a"\r\n\0\u2028😀'],
        ['base64', ''],
        ['base64', everyByte],
      ]) {
        expect(await pass({ message, encoding })).toMatchObject({ message, encoding })
      }
    })
  })

  test('a batch and a list of envelopes keep every digit', async () => {
    const channel = await w.channel({ size: 2 }, [new Raw('9007199254740993'), new Raw('[1.000]')])
    expect((await w.b.poll(channel, { max: 2 })).text).toMatch(
      /"message":9007199254740993\b.*"message":\[1\.000\]/,
    )
  })

  test('a message of a megabyte arrives whole', async () => {
    const message = 'é0123456789abcd'.repeat(65_536)
    const channel = await w.channel({ size: 1 }, [message])
    expect((await w.b.receive(channel)).message === message).toBe(true)
  })
}
