-- Everything that a node is told goes through its mailbox, a list that is trimmed only once the node has said
-- how far it has read. So neither a lost answer nor a lost wake-up loses anything, and nothing comes twice.
-- A run adds one letter to a mailbox: a line of JSON with the events, then the bodies that they refer to.

local letters = {}
local lettersPerCall = 32

local function letterTo(nodeId)
  local letter = letters[nodeId]
  if not letter then
    letter = { events = {}, length = 0, bodies = 0, parts = { '', '\n' } }
    letters[nodeId] = letter
  end
  return letter
end

function Mail.post(nodeId, event, subject, value)
  local letter = letterTo(nodeId)
  local events, length = letter.events, letter.length
  events[length + 1], events[length + 2], events[length + 3] = event, subject, value or false
  letter.length = length + 3
end

-- One body, or a bundle of `count`. Returns the number by which an event can refer to the first.
function Mail.enclose(nodeId, bytes, count)
  local letter = letterTo(nodeId)
  local first = letter.bodies
  letter.parts[#letter.parts + 1], letter.bodies = bytes, first + (count or 1)
  return first
end

function Mail.answer(op, result)
  Mail.post(call.node, 'result', op.id, result)
end

function Mail.mailboxOf(nodeId)
  return prefix .. 'mailbox:' .. nodeId
end

-- Finishes the letters, and counts them in their nodes' records. Call it before those are written.
function Mail.seal()
  for nodeId, letter in pairs(letters) do
    local node = Nodes.get(nodeId)
    if node and not node.dead and letter.length > 0 then
      letter.parts[1] = cjson.encode(letter.events)
      letter.text, letter.bell = table.concat(letter.parts), node.bell
      node.posted = node.posted + 1
    end
  end
end

function Mail.writeAll()
  for nodeId, letter in pairs(letters) do
    if letter.text then
      redis.call('RPUSH', Mail.mailboxOf(nodeId), letter.text)
      if nodeId ~= call.node then redis.call('PUBLISH', letter.bell, '') end
    end
  end
end

-- The caller's unread letters, after throwing away the `read` ones.
function Mail.collect(read)
  local mailbox = Mail.mailboxOf(call.node)
  if read > 0 then redis.call('LTRIM', mailbox, read, -1) end
  return redis.call('LRANGE', mailbox, 0, lettersPerCall - 1)
end
