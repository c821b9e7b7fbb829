-- The bodies that a sender has yet to hand over. They are the script's arguments, and are stored only if it parks.

local parcels = Table.ofStrings('parcels')

function Parcels.attach(waiter, op)
  waiter.firstBody, waiter.bodies = op.firstBody, op.bodies
end

function Parcels.get(waiter, index)
  if waiter.keptFrom then return Table.get(parcels, waiter.id .. '#' .. index) end
  return ARGV[waiter.firstBody + index - 1]
end

function Parcels.keep(waiter)
  if not waiter.bodies then return end
  local from = (waiter.sent or 0) + 1
  for index = from, waiter.bodies do
    Table.set(parcels, waiter.id .. '#' .. index, Parcels.get(waiter, index))
  end
  waiter.keptFrom = from
end

function Parcels.discard(waiter)
  if not waiter.keptFrom then return end
  for index = waiter.keptFrom, waiter.bodies do
    Table.remove(parcels, waiter.id .. '#' .. index)
  end
end
