import type { Mirror } from './entry-list.js'
import type { DenseMatrix } from './matrix.js'

/** Puts values into a row-major matrix in the order that a file lists them. */
export interface DenseFiller {
  /** How many values the file must list. */
  readonly count: number
  push(value: number): void
}

/** For values listed column by column. A single row or column is in the matrix's own order already. */
export function columnFiller(matrix: DenseMatrix): DenseFiller {
  const { rows, columns, values } = matrix
  if (rows > 1 && columns > 1) return new ColumnFiller(matrix)
  let used = 0
  return {
    count: values.length,
    push(value: number): void {
      values[used++] = value
    },
  }
}

/** Working on this many columns at once writes whole cache lines, however large the matrix. */
const panelWidth = 32

class ColumnFiller implements DenseFiller {
  readonly count: number
  private readonly panel: Float64Array
  private used = 0
  private columnsDone = 0

  constructor(private readonly matrix: DenseMatrix) {
    this.count = matrix.values.length
    // A narrow matrix gets a narrow panel, which would otherwise double its memory.
    this.panel = new Float64Array(matrix.rows * Math.min(panelWidth, Math.ceil(matrix.columns / 4)))
  }

  push(value: number): void {
    this.panel[this.used++] = value
    if (this.used === this.panel.length || this.columnsDone * this.matrix.rows + this.used === this.count) {
      this.flush()
    }
  }

  private flush(): void {
    const { rows, columns, values } = this.matrix
    const width = this.used / rows
    for (let row = 0; row < rows; row++) {
      const start = row * columns + this.columnsDone
      for (let column = 0; column < width; column++) {
        values[start + column] = this.panel[column * rows + row] as number
      }
    }
    this.columnsDone += width
    this.used = 0
  }
}

/** For the lower triangle listed by columns, which is the mirrored upper triangle listed by rows. */
export class TriangleFiller implements DenseFiller {
  readonly count: number
  /** A skew-symmetric file leaves out its diagonal of zeros. */
  private readonly firstOffset: number
  private row = 0
  private column: number

  constructor(
    private readonly matrix: DenseMatrix,
    private readonly mirror: Exclude<Mirror, 0>,
  ) {
    this.firstOffset = mirror === 1 ? 0 : 1
    this.column = this.firstOffset
    const longest = matrix.rows - this.firstOffset
    this.count = (longest * (longest + 1)) / 2
  }

  push(value: number): void {
    const { rows, values } = this.matrix
    values[this.row * rows + this.column] = this.mirror * value
    if (++this.column < rows) return
    this.column = ++this.row + this.firstOffset
    if (this.column === rows) this.fillLowerTriangle()
  }

  private fillLowerTriangle(): void {
    const { rows, values } = this.matrix
    for (let first = 0; first < rows; first += panelWidth) {
      for (let row = first + 1; row < rows; row++) {
        const end = Math.min(first + panelWidth, row)
        for (let column = first; column < end; column++) {
          values[row * rows + column] = this.mirror * (values[column * rows + row] as number)
        }
      }
    }
  }
}
