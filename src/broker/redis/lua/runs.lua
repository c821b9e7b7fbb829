-- A run is a row of sends that differ only in their one message, and whose ids count up from the run's. It does what
-- they would do one by one. Where none of them would wait or fail, that takes one step and one answer.

-- The subscriber who would be given every one of them at once and for good, if there is one.
local function soleTaker(channel, run)
  if channel.count.held > 0 or channel.count.receivers ~= 1 then return nil end
  local taker = Queue.firstReceiver(channel)
  local takesAll = taker and taker.kind == 'subscription' and not taker.ack and taker.given + run.bytes < taker.allowed
  return takesAll and taker
end

local function handOver(channel, run, taker)
  local body = Mail.enclose(taker.node, ARGV[run.bundle], run.bodies)
  Mail.post(taker.node, 'deliveries', taker.op, { seq = channel.seq + 1, body = body, count = run.bodies })
  taker.given = taker.given + run.bytes
  channel.seq, channel.count.received = channel.seq + run.bodies, channel.count.received + run.bodies
  Channels.touch(channel)
end

local function fitsWhole(channel, run)
  return channel.buffer == 'infinite' or channel.count.held + run.bodies <= channel.size
end

local function sendTogether(run)
  local channel = Channels.get(run.channel)
  if not channel or channel.broadcast or channel.ending or channel.count.senders > 0 then return false end
  if Sends.isTight(run) or Sends.isBroken(run) then return false end
  local taker = soleTaker(channel, run)
  if not (taker or fitsWhole(channel, run)) then return false end
  Mail.post(call.node, 'run', run.id, { seq = channel.seq + 1, count = run.bodies })
  if taker then
    handOver(channel, run, taker)
  else
    for _, body in ipairs(Parcels.unbundle(run.bundle)) do
      Queue.accept(channel, body)
    end
    Queue.flow(channel)
  end
  return true
end

function Ops.run(run)
  if sendTogether(run) then return end
  for index, body in ipairs(Parcels.unbundle(run.bundle)) do
    ARGV[#ARGV + 1] = body
    perform({
      op = 'send', id = run.id + index - 1, bundle = #ARGV, bodies = 1, bytes = weightOf(body), wait = true,
      channel = run.channel, template = run.template, timeout = run.timeout, session = run.session,
      streaming = run.streaming,
    })
    Queue.flowStirred()
  end
end
