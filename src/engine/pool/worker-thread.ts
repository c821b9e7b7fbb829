// The entry of a compute thread. It takes one assignment at a time, as a job's root or as one of its other nodes.

import { parentPort, workerData } from 'node:worker_threads'
import { Catalogue } from '../catalogue.js'
import { noteGarbage } from '../threads/garbage.js'
import { unwrap } from '../threads/parcel.js'
import type { ThreadData } from '../threads/thread.js'
import { Barrier } from './barrier.js'
import { report, runNode } from './node.js'
import type { Briefing, NodeAssignment, RootAssignment } from './protocol.js'
import { Root } from './root.js'

const catalogue = await Catalogue.load((workerData as ThreadData).kindModules)

function lead(assignment: RootAssignment, barrier: Barrier): void {
  const contents = unwrap(assignment.parcel, assignment.maxBytes)
  const root = new Root(catalogue.find(assignment.options.kind), assignment, barrier)
  const ending = root.run(contents)
  barrier.halt()
  for (const port of assignment.toNodes) port.close()
  report(assignment.reports, { type: 'left', progress: root.progress, ending })
  noteGarbage(contents.arena.used)
}

async function follow({ options, node, fromRoot, reports }: NodeAssignment, barrier: Barrier): Promise<void> {
  // The port closes unused when the root fails before the first round.
  const briefing = await new Promise<Briefing | undefined>((resolve) => {
    fromRoot.once('message', resolve).once('close', () => resolve(undefined))
  })
  fromRoot.close()
  const ending = briefing && runNode(catalogue.find(options.kind), node, briefing, barrier)
  report(reports, { type: 'left', ending })
  noteGarbage(briefing?.memory.buffer.byteLength ?? 0)
}

parentPort?.on('message', (assignment: RootAssignment | NodeAssignment) => {
  const barrier = new Barrier(assignment.nodes, assignment.barrierWords)
  if ('parcel' in assignment) lead(assignment, barrier)
  else void follow(assignment, barrier)
})
