export type { InputDefinition, Kind, Part, Round, Workspace } from './engine/kind.js'
export {
  type EngineMessage,
  type JobAnswer,
  type JobControls,
  type JobRequest,
  MultiCoreEngine,
  type MultiCoreEngineOptions,
} from './engine/multi-core-engine.js'
export { type ErrorCode, SluiceError } from './errors.js'
export { Channel } from './library/channel.js'
export type {
  BufferPolicy,
  ChannelOptions,
  ChannelState,
  ReadEnd,
  WaitOptions,
  WriteEnd,
} from './library/ends.js'
export {
  Alternative,
  receiveFirst,
  type SelectCase,
  type Selected,
  type SelectOptions,
  select,
  sendFirst,
} from './library/select.js'
export type { DenseMatrix, Matrix, SparseMatrix } from './matrix/matrix.js'
