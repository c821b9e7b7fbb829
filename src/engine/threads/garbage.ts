// V8 does not count shared memory toward starting a collection, and an idle thread starts none at all. Left alone,
// a thread would pin the memory of every job that it has touched.

/** Even the smallest job reserves gigabytes of address space, so it counts for this much. */
const leastWeight = 256 * 1024
const urgentWeight = 64 * 1024 * 1024
const quietMs = 500

let weight = 0
let timer: NodeJS.Timeout | undefined

async function collect(): Promise<void> {
  weight = 0
  // Unlike --expose-gc, this changes nothing in the rest of the process.
  const session = new (await import('node:inspector')).Session()
  session.connect()
  session.post('HeapProfiler.collectGarbage', () => setImmediate(() => session.disconnect()))
}

/** Tells that this thread is done with so many bytes. They are freed at once if many, else when it goes quiet. */
export function noteGarbage(bytes: number): void {
  weight += Math.max(bytes, leastWeight)
  clearTimeout(timer)
  if (!process.features.inspector) return
  if (weight >= urgentWeight) setImmediate(collect)
  else timer = setTimeout(collect, quietMs)
}
