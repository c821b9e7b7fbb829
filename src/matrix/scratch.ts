// Memory for values on their way into a matrix. Left to the collector, it would still be there when the job runs.

/** Blocks start small, for small inputs, and stop growing so that the last one wastes little. */
export function nextBlockLength(previous: number): number {
  return Math.min(Math.max(2 * previous, 256), 2 ** 17)
}

/** A resizable buffer has pages of its own, which is worth the system calls only for a large one. */
export function allocateScratch(bytes: number): ArrayBuffer {
  return bytes < 2 ** 20 ? new ArrayBuffer(bytes) : new ArrayBuffer(bytes, { maxByteLength: bytes })
}

/** Gives the pages back at once. */
export function releaseScratch({ buffer }: ArrayBufferView<ArrayBuffer>): void {
  if (buffer.resizable) buffer.resize(0)
}
