import { invalid, quote } from '../errors.js'
import type { Exchange } from './exchange.js'
import { loadModule, urlPathOf } from './modules.js'
import { type Filter, Request } from './request.js'

export const httpMethods = ['GET', 'POST', 'PUT', 'DELETE', 'OPTIONS'] as const
export const socketEvents = ['WSOPEN', 'WSMESSAGE', 'WSCLOSE'] as const

export type Handler = (request: Request) => unknown
/** A module's handlers, by method or event. */
export type View = ReadonlyMap<string, Handler>

/** The views by path. */
export async function loadViews(folder: string, names: readonly string[]): Promise<Map<string, View>> {
  const views = new Map<string, View>()
  const known = [...httpMethods, ...socketEvents]
  for (const name of names) {
    const exported = await loadModule(folder, name)
    const handled = known.filter((method) => typeof exported[method] === 'function')
    if (handled.length === 0) throw invalid(`The view ${quote(name)} must export one of ${known.join(', ')}.`)
    if (views.has(urlPathOf(name)))
      throw invalid(`Two views have the path ${quote(urlPathOf(name))}. Remove one.`)
    const bound = handled.map((method) => [method, (exported[method] as Handler).bind(exported)] as const)
    views.set(urlPathOf(name), new Map(bound))
  }
  return views
}

export async function loadFilters(folder: string, names: readonly string[]): Promise<Filter[]> {
  const filters: Filter[] = []
  for (const name of names) {
    const { default: filter } = await loadModule(folder, name)
    if (typeof filter !== 'function') {
      throw invalid(`The filter ${quote(name)} must have a function (req, doFilter) as its default export.`)
    }
    filters.push(filter as Filter)
  }
  return filters
}

/** Runs the filters and then the handler. It ends when they all have, whether or not a filter awaits `doFilter`. */
export function dispatch(filters: readonly Filter[], handler: Handler, exchange: Exchange): Promise<void> {
  async function run(index: number, request: Request): Promise<void> {
    const filter = filters[index]
    if (!filter) return void (await handler(request))
    let failure: Promise<{ error: unknown; wasAnswered: boolean } | undefined> | undefined
    let isOver = false
    const doFilter = (next = request): Promise<void> => {
      if (failure || isOver) {
        throw invalid('Call doFilter once, before the filter returns. Make the filter async to wait.')
      }
      const rest = run(index + 1, next)
      failure = rest.then(
        () => undefined,
        (error: unknown) => ({ error, wasAnswered: exchange.answered }),
      )
      return rest
    }
    try {
      await filter(request, doFilter)
    } finally {
      isOver = true
    }
    const failed = await failure
    // A filter that has caught the error and replied has dealt with it.
    if (failed && (failed.wasAnswered || !exchange.answered)) throw failed.error
  }
  return run(0, new Request(exchange))
}
