-- A queue's messages that have used up their attempts are set aside, and wait as one more sender of the dead-letter
-- channel, so each leaves the one channel in the step in which it enters the other.

local Carrier = {}
Kinds.deadLetters = Carrier

local function carrierIdOf(source)
  return 'deadLettersOf,' .. source.name
end

local function sourcesOf(name)
  return Line.open('deadLetterSources:' .. name)
end

local function suits(source, target)
  local keepsAll = target and not target.rendezvous and (target.buffer == 'blocking' or target.buffer == 'infinite')
  return keepsAll and (target.durable or not source.durable)
end

function DeadLetters.checkTarget(source)
  if not source.deadLetter then return end
  local target = Channels.get(source.deadLetter)
  if suits(source, target) then return end
  refuse({ why = 'deadLetter', source = source.optionsText, target = target and target.optionsText })
end

-- With no channel fit to take them, the messages stay aside until one of that name is created.
local function lineUp(source)
  if source.count.aside == 0 or Waiters.get(carrierIdOf(source)) then return end
  local target = Channels.get(source.deadLetter)
  if not suits(source, target) or target.ending then return end
  local carrier = Waiters.newShared('deadLetters', carrierIdOf(source))
  carrier.source = source.name
  Waiters.join(carrier, target, 'senders')
  Queue.stir(target)
end

function DeadLetters.wire(channel)
  if channel.deadLetter then Line.add(sourcesOf(channel.deadLetter), channel.name) end
  for _, name in ipairs(Line.front(sourcesOf(channel.name))) do
    lineUp(Channels.get(name))
  end
end

function DeadLetters.unwire(source)
  if not source.deadLetter then return end
  Line.remove(sourcesOf(source.deadLetter), source.name)
  Waiters.abandon(Waiters.get(carrierIdOf(source)), {})
  Line.drop(source.aside)
  Table.drop(source.asideBodies)
  Channels.charge(source, 'asideBytes', -source.asideBytes)
end

function DeadLetters.setAside(source, entry)
  local label = digits(entry.seq)
  Table.add(source.asideBodies, label, Table.get(source.bodies, entry.seq))
  Line.add(source.aside, label)
  source.count.aside = source.count.aside + 1
  Channels.charge(source, 'asideBytes', entry.weight)
  Backlog.retire(source, entry, 'deadLettered')
  lineUp(source)
end

function Carrier.offered(carrier)
  local source = Channels.get(carrier.source)
  return Table.get(source.asideBodies, Line.first(source.aside))
end

function Carrier.accepted(carrier)
  local source = Channels.get(carrier.source)
  local label = Line.first(source.aside)
  Channels.charge(source, 'asideBytes', -weightOf(Table.get(source.asideBodies, label)))
  Table.remove(source.asideBodies, label)
  Line.remove(source.aside, label)
  source.count.aside = source.count.aside - 1
  Channels.touch(source)
  if source.count.aside == 0 then Waiters.resolve(carrier) end
end
