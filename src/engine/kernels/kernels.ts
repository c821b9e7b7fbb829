import { readFileSync } from 'node:fs'
import { packagePath } from '../../package-path.js'

/** The `byteOffset` of an array in the job's memory. */
type Address = number

/** The functions of `assembly/`, where each is described. They check no bounds. */
export interface Kernels {
  denseRows(
    a: Address,
    stride: number,
    length: number,
    x: Address,
    y: Address,
    start: number,
    end: number,
  ): void
  sparseRows(
    rowStarts: Address,
    columnIndices: Address,
    values: Address,
    x: Address,
    y: Address,
    start: number,
    end: number,
  ): void
  relax(b: Address, diagonal: Address, x: Address, next: Address, start: number, end: number): void
  trackChange(before: Address, after: Address, length: number, extremes: Address): void
  sum(values: Address, length: number): number
  blockDots(left: Address, right: Address, sums: Address, start: number, end: number): void
  nextDirection(
    beta: number,
    residual: Address,
    inverse: Address,
    direction: Address,
    start: number,
    end: number,
  ): void
  advance(
    alpha: number,
    direction: Address,
    image: Address,
    inverse: Address,
    x: Address,
    residual: Address,
    weighted: Address,
    squares: Address,
    start: number,
    end: number,
  ): void
  addScaled(factor: number, source: Address, target: Address, length: number): void
  pack(
    source: Address,
    lineStride: number,
    depthStride: number,
    lines: number,
    depth: number,
    packed: Address,
  ): void
  multiplyPacked(
    a: Address,
    b: Address,
    rows: number,
    columns: number,
    depth: number,
    c: Address,
    stride: number,
  ): void
  attract(
    bodies: Address,
    stride: number,
    firstStart: number,
    firstEnd: number,
    firstPulls: Address,
    secondStart: number,
    secondEnd: number,
    secondPulls: Address,
    softeningSquared: number,
    share: number,
  ): void
  moveBodies(
    bodies: Address,
    columns: number,
    places: Address,
    pulls: Address,
    stride: number,
    blocks: number,
    g: number,
    dt: number,
    start: number,
    end: number,
  ): void
  stencilRow(
    source: Address,
    target: Address,
    length: number,
    offsets: Address,
    weights: Address,
    taps: number,
  ): void
}

let compiled: WebAssembly.Module | undefined
const instances = new WeakMap<WebAssembly.Memory, Kernels>()

/** The kernels, working on this memory. */
export function kernelsOn(memory: WebAssembly.Memory): Kernels {
  let kernels = instances.get(memory)
  if (!kernels) {
    compiled ??= new WebAssembly.Module(readFileSync(packagePath('dist/src/engine/kernels/kernels.wasm')))
    kernels = new WebAssembly.Instance(compiled, { env: { memory } }).exports as unknown as Kernels
    instances.set(memory, kernels)
  }
  return kernels
}
