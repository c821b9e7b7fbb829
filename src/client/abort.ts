export interface Abortable {
  abort(reason: unknown): void
}

const watchers = new WeakMap<AbortSignal, Set<Abortable>>()

/** One listener serves all who watch a signal: Node warns at the eleventh. */
export function watchSignal(signal: AbortSignal, watcher: Abortable): void {
  const known = watchers.get(signal)
  if (known) {
    known.add(watcher)
    return
  }
  const all = new Set([watcher])
  watchers.set(signal, all)
  signal.addEventListener('abort', () => {
    // Newest first, so that the room which one leaves does not go to another that is about to leave.
    for (const each of [...all].reverse()) each.abort(signal.reason)
  })
}

export function unwatchSignal(signal: AbortSignal | undefined, watcher: Abortable): void {
  if (signal) watchers.get(signal)?.delete(watcher)
}
