import type { ListQuery } from '../broker.js'
import type { Asker } from './question.js'
import { listOf } from './wire.js'

const mostPerCall = 1000

/** One of the script's sorted indexes. */
export interface Index<Wire, Item> {
  readonly index: 'channelNames' | 'blockedNames' | 'lockNames' | 'claimPaths'
  read(wire: Wire): Item
  keyOf(item: NoInfer<Item>): string
}

/** One page of a list. It reads on until the page is full, since the caller may not see every name. */
export async function listPage<Wire, Item extends { readonly name: string }>(
  asker: Asker,
  { index, read, keyOf }: Index<Wire, Item>,
  { prefix, limit, after, visible }: ListQuery,
): Promise<{ items: Item[]; next?: string | undefined }> {
  const items: Item[] = []
  const startsLater = after !== undefined && Buffer.compare(Buffer.from(after), Buffer.from(prefix)) >= 0
  let from = startsLater ? `(${after}` : `[${prefix}`
  for (let count = Math.min(limit + 1, mostPerCall); ; count = Math.min(2 * count, mostPerCall)) {
    const op = { op: 'list', index, prefix, from, count }
    const found = await asker.ask<{ items: Wire[]; last?: string }>(op, { opensCall: true })
    for (const item of listOf<Wire>(found.items).map(read)) {
      if (visible && !visible(item.name)) continue
      if (items.length === limit) return { items, next: keyOf(items.at(-1) as Item) }
      items.push(item)
    }
    if (found.last === undefined) return { items }
    from = `(${found.last}`
  }
}
