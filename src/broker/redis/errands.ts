import type { SluiceError } from '../../errors.js'
import type { Message } from '../../messages/message.js'
import type { Batch } from './membership.js'
import { bodyOf, jsonForLua, type Op } from './wire.js'

/** An operation on its way to the script, and whoever waits for what comes of it. */
export interface Errand {
  readonly op: Op
  readonly messages?: readonly Message[] | undefined
  /** It reads what is stored, so nothing may run before it in the same call. */
  readonly opensCall?: boolean | undefined
  /** It does no harm to run twice, and so it is kept through an outage. */
  readonly isChore?: boolean | undefined
  /** When its time is up, on this process's clock. It matters only while Redis is away. */
  deadline?: number | undefined
  /** Why its caller has asked to cancel it. */
  cancelledFor?: SluiceError | undefined
  /** An errand without these gets no answer. `result` and `refusal` are the last events that it hears. */
  hear?(event: string, value: unknown, bodies: readonly Message[]): void
  fail?(error: SluiceError): void
}

export interface ErrandBatch extends Batch {
  readonly errands: readonly Errand[]
}

/** Redis does nothing else during a call, so a call is kept short. */
const mostOps = 512
const mostBytes = 4 * 2 ** 20
/** The script's first two arguments are the header and the operations, and Lua counts from 1. */
const firstBodyArgument = 3

/** The errands that have not been sent yet, in the order of their calls. */
export class ErrandQueue {
  private errands: Errand[] = []
  private batches = 0

  get isEmpty(): boolean {
    return this.errands.length === 0
  }

  push(errand: Errand): void {
    this.errands.push(errand)
  }

  takeAll(): Errand[] {
    const { errands } = this
    this.errands = []
    return errands
  }

  takeBatch(most = mostOps): ErrandBatch {
    const values: (string | Buffer)[] = ['']
    const ops: Op[] = []
    let bytes = 0
    for (const { op, messages, opensCall } of this.errands) {
      if (ops.length === most || bytes >= mostBytes || (opensCall && ops.length > 0)) break
      ops.push(op)
      if (!messages) continue
      op.firstBody = firstBodyArgument + values.length - 1
      for (const message of messages) {
        values.push(bodyOf(message))
        bytes += message.size
      }
    }
    values[0] = jsonForLua(ops)
    return { number: ++this.batches, values, errands: this.errands.splice(0, ops.length) }
  }
}
