-- Deliveries that await their acknowledgement, by receipt. A lease can outlive its message, which a lossy buffer
-- may drop.

local leases = Table.ofRecords('leases')

function Leases.get(receipt)
  return Table.get(leases, receipt)
end

-- A duration of 0 never expires.
local function restart(receipt, lease, duration)
  lease.expiresAt = now + duration
  if duration > 0 then Timers.set('lease', receipt, lease.expiresAt) else Timers.clear('lease', receipt) end
end

function Leases.grant(channel, entry, receiver)
  local receipt = newSecret()
  local lease = {
    channel = channel.name, seq = entry.seq, duration = receiver.ack, owner = receiver.session or receiver.node,
    ofSession = receiver.session ~= nil, subscription = receiver.credit and receiver.id,
  }
  Backlog.move(channel, entry, 'leased')
  Table.add(leases, receipt, lease)
  Line.add(channel.leases, receipt)
  Sessions.hold(lease.owner, 'lease', receipt)
  restart(receipt, lease, lease.duration)
  return receipt
end

-- Makes the receipt stale, and leaves the message where it is. Returns its channel, and its entry if it has one.
function Leases.finish(receipt)
  local lease = Leases.get(receipt)
  if not lease then return nil end
  local channel = Channels.get(lease.channel)
  Table.remove(leases, receipt)
  Line.remove(channel.leases, receipt)
  Sessions.unhold(lease.owner, 'lease', receipt)
  Timers.clear('lease', receipt)
  if lease.subscription then Subscriptions.regainCredit(lease.subscription, channel) end
  Queue.stir(channel)
  return channel, Table.get(channel.entries, lease.seq)
end

function Leases.endAll(channel)
  for _, receipt in ipairs(Line.front(channel.leases)) do
    Leases.finish(receipt)
  end
end

-- `failed` counts the delivery toward `maxAttempts`. Returns whether there was such a lease.
function Leases.giveBack(receipt, failed, delay)
  local channel, entry = Leases.finish(receipt)
  if not entry then return channel ~= nil end
  if failed then entry.failures = entry.failures + 1 end
  if channel.deadLetter and entry.failures >= channel.maxAttempts then
    DeadLetters.setAside(channel, entry)
  else
    Backlog.move(channel, entry, delay > 0 and 'delayed' or 'returned', now + delay)
  end
  return true
end

function Timers.on.lease(receipt)
  Leases.giveBack(receipt, true, 0)
end

-- Answers with the places of the receipts that were stale. One that is given twice is stale the second time.
local function forEachReceipt(op, act)
  local stale, seen = {}, {}
  for place, receipt in ipairs(op.receipts) do
    if seen[receipt] or not Leases.get(receipt) then stale[#stale + 1] = place - 1 else act(receipt) end
    seen[receipt] = true
  end
  Mail.answer(op, stale)
end

function Ops.ack(op)
  forEachReceipt(op, function(receipt)
    local channel, entry = Leases.finish(receipt)
    if entry then Backlog.retire(channel, entry, 'received') end
  end)
end

function Ops.nack(op)
  forEachReceipt(op, function(receipt) Leases.giveBack(receipt, not op.unread, op.delay) end)
end

-- A lease taken over HTTP moves to the node that extends it, which its holder can evidently reach.
function Ops.extend(op)
  forEachReceipt(op, function(receipt)
    local lease = Leases.get(receipt)
    restart(receipt, lease, op.duration or lease.duration)
    if lease.ofSession or lease.owner == call.node then return end
    Sessions.unhold(lease.owner, 'lease', receipt)
    lease.owner = call.node
    Sessions.hold(lease.owner, 'lease', receipt)
  end)
end
