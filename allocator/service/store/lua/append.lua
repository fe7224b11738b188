#!lua
-- Adds a batch of events to a pool's log as one entry, leaving out repeats.
-- Returns a letter for each event, or the pool's mark if the pool has lost earlier batches.
local meta, log, seen, supplies = unpack(KEYS, 1, 4)
local mark_field, written, mark, received, head, rows, stamps = unpack(ARGV, 1, 7)

--include inherit
inherit(meta, {unpack(KEYS, 5)})

local had = tonumber(redis.call('HGET', meta, mark_field) or 0)
if had < tonumber(written) then
  return had
end

local supply_ids = {}
for i = 8, #ARGV, 2 do
  supply_ids[tonumber(ARGV[i])] = ARGV[i + 1]
end

local horizon = tonumber(redis.call('HGET', meta, 'horizon'))
local kept, outcomes, n = {}, {}, 0
for row in string.gmatch(rows, '[^\n]+') do
  local fingerprint, time = struct.unpack('<c16d', stamps, n * 24 + 1)
  local supply_id = supply_ids[n]
  local known = supply_id and redis.call('HGET', supplies, supply_id)
  local outcome = 'r'
  if known then
    outcome = known == fingerprint and 'r' or 'c'
  elseif horizon and time <= horizon then
    outcome = 'o'
  elseif redis.call('ZADD', seen, 'NX', time, fingerprint) == 1 then
    outcome = 'a'
    kept[#kept + 1] = row
    if supply_id then
      redis.call('HSET', supplies, supply_id, fingerprint)
    end
  end
  n = n + 1
  outcomes[n] = outcome
end

if #kept > 0 then
  local number = redis.call('HINCRBY', meta, 'appended', 1)
  local entry = head .. table.concat(kept, ',') .. ']]'
  redis.call('XADD', log, number .. '-0', 'record', entry, 'received', received)
end
-- Written even if nothing is new, so that WAITAOF covers an attempt whose reply was lost.
redis.call('HSET', meta, mark_field, math.max(had, tonumber(mark)))
return table.concat(outcomes)
