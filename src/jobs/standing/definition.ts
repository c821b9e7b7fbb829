import type { JobOptions } from '../../engine/engine.js'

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

export interface StoredEngine extends EngineDefinition {
  /** Tells it from an earlier engine of the same name. */
  readonly instance: string
}
