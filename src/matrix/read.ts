import { refuseForeignFormat, signatureBytes } from './foreign-formats.js'
import { JsonParser, startsLikeJson } from './json-file.js'
import { MarketParser } from './market.js'
import { startsWithBanner } from './market-header.js'
import { readNpy } from './npy.js'
import { npyMagic } from './npy-header.js'
import type { ReadOptions, ReadResult } from './reading.js'
import { type Chunks, chunksOf, inflate, isGzip, peek } from './source.js'
import { TableParser } from './table/parser.js'
import { readText } from './text.js'

export type { Reading, ReadOptions, ReadResult } from './reading.js'

/**
 * Reads a matrix file of any supported format, told by its content. Chunks may be cut anywhere, but must not be
 * changed once handed over. The source is closed at the end, also when the file is refused half-way.
 */
export async function readMatrix(
  source: AsyncIterable<Uint8Array>,
  options: ReadOptions,
): Promise<ReadResult> {
  const chunks = chunksOf(source)
  let inflated: AsyncGenerator<Buffer> | undefined
  try {
    const { head, from } = await peek(chunks, 2)
    if (!isGzip(head)) return await readUncompressed(from(0), options)
    inflated = inflate(from(0), options)
    const { matrix, reading } = await readUncompressed(inflated, options)
    return { matrix, reading: { ...reading, gzip: true } }
  } finally {
    // The gunzip stream reads ahead and closes its own source. Waiting for that could mean waiting on an upload.
    await (inflated ?? chunks).return(undefined)
  }
}

async function readUncompressed(chunks: Chunks, options: ReadOptions): Promise<ReadResult> {
  const { head, from } = await peek(chunks, signatureBytes)
  if (head.subarray(0, npyMagic.length).equals(npyMagic)) return readNpy(from(0), options)
  refuseForeignFormat(head, options)
  return readText(from(0), options, (start) => {
    if (startsWithBanner(start)) return new MarketParser(options)
    return startsLikeJson(start) ? new JsonParser(options) : new TableParser(options)
  })
}
