import type { ListQuery } from './broker.js'

/** One page of a list. `from` gives the items in order of `keyOf`, starting at a key or the next after it. */
export function pageOf<Item extends { readonly name: string }>(
  { prefix, limit, after, visible }: ListQuery,
  from: (first: string) => Iterable<Item>,
  keyOf: (item: Item) => string = ({ name }) => name,
): { items: Item[]; next?: string | undefined } {
  const items: Item[] = []
  for (const item of from(after !== undefined && after > prefix ? after : prefix)) {
    const key = keyOf(item)
    if (!key.startsWith(prefix)) break
    if (key === after || (visible && !visible(item.name))) continue
    if (items.length === limit) return { items, next: keyOf(items.at(-1) as Item) }
    items.push(item)
  }
  return { items }
}
