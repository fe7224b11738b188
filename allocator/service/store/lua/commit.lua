#!lua flags=allow-oom
-- Stores what a pool's owner did: its steps, its outgoing events and its new state, all or nothing.
-- Returns '' or the reason for refusing.
local meta, log, journal, outbox, rounds, flags, snapshot = unpack(KEYS, 1, 7)
local c = cjson.decode(ARGV[1])

local stored = redis.call('HMGET', meta, 'owner', 'fence', 'trail')
if stored[1] ~= c.owner or stored[2] ~= c.fence then
  return 'the lease has passed to another worker'
end
local trail = stored[3] or c.origin
if trail == c.state.trail then
  redis.call('HSET', meta, 'summary', c.state.summary)
  return ''
end
if trail ~= c.previous then
  return 'Redis has lost the previous commit'
end
if c.received ~= '' then
  local entry = redis.call('XRANGE', log, c.state.position, c.state.position)[1]
  if not entry or entry[2][4] ~= c.received then
    return 'Redis has lost events that were applied'
  end
end
if c.blocks > 0 and redis.call('HLEN', snapshot) ~= c.blocks then
  return 'Redis has lost part of a snapshot'
end

local first_output = 2 + c.steps * 2
for i = 2, first_output - 1, 2 do
  redis.call('XADD', journal, ARGV[i] .. '-0', 'record', ARGV[i + 1])
end
local recent = {rounds = rounds, flags = flags}
for i = first_output, #ARGV, 4 do
  local topic, value = ARGV[i + 1], ARGV[i + 3]
  redis.call('XADD', outbox, ARGV[i] .. '-0', 'topic', topic, 'key', ARGV[i + 2], 'value', value)
  if recent[topic] then
    redis.call('LPUSH', recent[topic], value)
    redis.call('LTRIM', recent[topic], 0, c.recent - 1)
  end
end
for field, value in pairs(c.state) do
  redis.call('HSET', meta, field, value)
end

if c.blocks > 0 then
  redis.call('PERSIST', snapshot)
end
-- A snapshot that is no longer needed lingers, for whoever has begun to read it.
for i = 8, #KEYS do
  redis.call('EXPIRE', KEYS[i], 30)
end
if c.keep then
  redis.call('XTRIM', log, 'MINID', c.keep.entry)
  redis.call('XTRIM', journal, 'MINID', c.keep.step)
  -- The latest round stays: a recovery chains on from its digest.
  for list, least in pairs({[flags] = 0, [rounds] = 1}) do
    while redis.call('LLEN', list) > least
      and cjson.decode(redis.call('LINDEX', list, -1)).data.sequence <= c.keep.sequence do
      redis.call('RPOP', list)
    end
  end
end
return ''
