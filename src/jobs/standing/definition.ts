import type { JobOptions } from '../../engine/engine.js'

/** A standing engine. Data folders hold this as JSON, so it can only be added to. */
export interface EngineDefinition {
  readonly name: string
  readonly input: string
  readonly output: string
  readonly defaults: Partial<JobOptions>
  /** The name of the token that started it, to which its jobs belong. */
  readonly owner: string
  /** Whether that token may write to `input`, as passing poison upstream does. */
  readonly poisonsInput: boolean
}
