/** One point for a page's chart: its x, and a value for each series. */
export type Sample = readonly [x: number, ...values: (number | null)[]]

/** What the server answers each time that a page asks. */
export interface Update {
  /** The page's content, unless it is as before. */
  readonly html?: string | undefined
  readonly sample?: Sample | undefined
  /** Milliseconds until it is worth asking again, if not the usual. */
  readonly pace?: number | undefined
  /** Why there is nothing to show. */
  readonly problem?: string | undefined
}
