-- The servers that share the store. Every call is a heartbeat. A node that is silent for its timeout is buried:
-- its waiters are withdrawn and what it held is let go. It can come back only under a new id.

local nodes = Table.ofRecords('nodes')
local roll = Line.open('nodeIds')
local buriedPerRun = 1000
local presence = {}

function Nodes.get(id)
  return Table.get(nodes, id)
end

function Nodes.join(details)
  local node = details
  node.id, node.seenAt, node.call, node.batch, node.posted, node.read = call.node, now, 0, 0, 0, 0
  Table.add(nodes, node.id, node)
  Line.add(roll, node.id)
  Timers.set('node', node.id, now + node.timeout)
  return node
end

-- Whether it is fit to be given something now. A killed process shows at once, since nobody listens to its bell.
function Nodes.isPresent(id)
  local node = Nodes.get(id)
  if not node or node.dead or node.hasBenched then return false end
  if id == call.node then return true end
  if presence[id] == nil then
    presence[id] = now - node.seenAt < node.timeout / 2 and redis.call('PUBSUB', 'NUMSUB', node.bell)[2] > 0
  end
  return presence[id]
end

-- Returns whether it is all done. A node with very many waiters takes several runs.
local function clearAway(node)
  local waiting, sessions = Line.open('waitersOf:' .. node.id), Line.open('sessionsOf:' .. node.id)
  for _, id in ipairs(Line.front(waiting, buriedPerRun)) do
    Waiters.abandon(Waiters.get(id), { why = 'cancelled', stopping = true })
  end
  if Line.first(waiting) then return false end
  for _, id in ipairs(Line.front(sessions, buriedPerRun)) do
    Sessions.close(node.id, id, node.leaving)
  end
  if Line.first(sessions) then return false end
  -- Leases taken over HTTP can be acknowledged through any node, so a clean stop leaves them be.
  if node.leaving then Sessions.disown(node.id) else Sessions.letGo(node.id, false) end
  return true
end

function Nodes.bury(node)
  node.dead = true
  Line.remove(roll, node.id)
  if not clearAway(node) then return Timers.set('node', node.id, now) end
  Timers.clear('node', node.id)
  Line.drop(Line.open('benchOf:' .. node.id))
  Table.remove(nodes, node.id)
  redis.call('UNLINK', Mail.mailboxOf(node.id))
end

-- When nobody has called for a while it was Redis that was away, and no node is to blame for its silence.
function Nodes.noteCall(node)
  if now - store.lastCallAt > node.timeout / 3 then store.backAt = now end
  store.lastCallAt, node.seenAt = now, now
end

function Timers.on.node(id)
  local node = Nodes.get(id)
  local deadline = math.max(node.seenAt, store.backAt) + node.timeout
  if node.dead or deadline <= now then Nodes.bury(node) else Timers.set('node', id, deadline) end
end

function Ops.leave()
  local node = Nodes.get(call.node)
  node.leaving = true
  Nodes.bury(node)
end

-- For a node that has given up its former life, and need not wait for the timeout.
function Ops.bury(op)
  local node = Nodes.get(op.node)
  if node then Nodes.bury(node) end
end

function Ops.nodes(op)
  local states = {}
  for _, id in ipairs(Line.front(roll)) do
    local node = Nodes.get(id)
    states[#states + 1] =
      { id = id, host = node.host, workers = node.workers, startedAt = node.startedAt, seenAt = node.seenAt }
  end
  Mail.answer(op, states)
end
