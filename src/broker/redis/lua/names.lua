-- Names that point to channels. A claim is kept under its path, `name/scope`. With a location it is a registration,
-- and without one a lease, which hides the scopes above it.

local claims = Table.ofRecords('claims')
local index = Line.open('claimPaths')

Kinds.resolve = {}

function Names.get(path)
  return Table.get(claims, path)
end

-- `scopes` are nearest first.
local function lookUp(name, scopes)
  for _, scope in ipairs(scopes) do
    local claim = Names.get(name .. '/' .. scope)
    if claim then return claim.location and { location = claim.location, scope = scope } end
  end
end

local function answerResolvers(path)
  local name = string.match(path, '^[^/]*')
  for _, id in ipairs(Line.front(Line.open('resolvers:' .. name))) do
    local waiter = Waiters.get(id)
    local found = lookUp(name, waiter.scopes)
    if found then Waiters.resolve(waiter, found) end
  end
end

local function forget(path)
  local claim = Names.get(path)
  if not claim then return end
  Sessions.unhold(claim.owner, 'name', path)
  Timers.clear('name', path)
  Table.remove(claims, path)
  Line.remove(index, path)
  store.names = store.names - 1
end

function Names.free(path)
  forget(path)
  answerResolvers(path)
end
Timers.on.name = Names.free

-- The claim at this path, if there is one and the key fits it.
local function unlock(op)
  local claim = Names.get(op.path)
  if claim and claim.key ~= op.key then refuse({ why = 'nameTaken' }) end
  return claim
end

-- A registration keeps the name's key, so that a renewal whose answer was lost can be repeated.
function Ops.claim(op)
  local earlier = unlock(op)
  if not earlier then checkLimit('names', store.names) end
  local key = op.location and earlier and earlier.key or newSecret()
  local claim = { key = key, location = op.location, expiresAt = op.ttl and now + op.ttl, owner = Sessions.of(op) }
  forget(op.path)
  Table.set(claims, op.path, claim)
  Line.add(index, op.path, 0)
  store.names = store.names + 1
  Sessions.hold(claim.owner, 'name', op.path)
  if claim.expiresAt then Timers.set('name', op.path, claim.expiresAt) end
  answerResolvers(op.path)
  Mail.answer(op, key)
end

function Ops.deregister(op)
  if unlock(op) then Names.free(op.path) end
  Mail.answer(op)
end

function Ops.resolve(op)
  local found = lookUp(op.name, op.scopes)
  if found then return Mail.answer(op, found) end
  local waiter = Waiters.new('resolve', op)
  waiter.scopes = op.scopes
  Waiters.lineUp(waiter, 'resolvers', op.name, {})
  Waiters.park(waiter, op)
end
