/** Reads a body of server-sent events as a browser does. Blocks with no data are passed on too, for their id. */
export async function readEvents(body, hear: (block) => void): Promise<void> {
  let rest = ''
  let block = {}
  body.setEncoding('utf8')
  for await (const chunk of body) {
    const lines = (rest + chunk).split(/\r\n|\r|\n/)
    rest = lines.pop()
    for (const line of lines) {
      if (line === '') {
        hear(block)
        block = {}
        continue
      }
      const [, field, value = ''] = /^([^:]*)(?:: ?(.*))?$/s.exec(line)
      const name = field || 'comment'
      block[name] = name === 'data' && 'data' in block ? `${block.data}\n${value}` : value
    }
  }
}
