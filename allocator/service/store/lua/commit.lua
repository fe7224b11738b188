#!lua flags=allow-oom
-- Stores what a pool's owner did: its steps, outgoing events, lists and new state, all or nothing.
-- Returns '' or the reason for refusing.
local meta, log, journal, outbox, lists, actions, outcomes = unpack(KEYS, 1, 7)
local earlier_conflicts, open, resolved = unpack(KEYS, 8, 10)
local recent = {rounds = KEYS[11], flags = KEYS[12], moves = KEYS[13]}
local deliveries, snapshot = KEYS[14], KEYS[15]
local c = cjson.decode(ARGV[1])
local first_step = 2 + c.lists
local first_output = first_step + c.steps * 2

local function write_lists()
  if c.afresh then
    redis.call('UNLINK', lists)
  end
  for i = 2, first_step - 1, 2 do
    redis.call('RPUSH', lists, ARGV[i], ARGV[i + 1])
  end
  redis.call('HSET', meta, 'listed', c.listed)
end

local function push(list, value, most)
  redis.call('LPUSH', list, value)
  redis.call('LTRIM', list, 0, most - 1)
end

-- Drops the oldest outcomes while there are too many, or their entries are being erased.
local function trim_outcomes(first_entry)
  while redis.call('LLEN', actions) > 0 do
    local oldest = redis.call('LINDEX', actions, -1)
    local outcome = redis.call('HGET', outcomes, oldest)
    if outcome and redis.call('LLEN', actions) <= 1000
      and cjson.decode(outcome).position >= first_entry then
      return
    end
    redis.call('RPOP', actions)
    redis.call('HDEL', outcomes, oldest)
  end
end

local stored = redis.call('HMGET', meta, 'owner', 'fence', 'trail')
if stored[1] ~= c.owner or stored[2] ~= c.fence then
  return 'the lease has passed to another worker'
end
local trail = stored[3] or c.origin
if trail == c.state.trail then
  redis.call('HSET', meta, 'summary', c.state.summary)
  if c.afresh then
    write_lists()
  end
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

for i = first_step, first_output - 1, 2 do
  redis.call('XADD', journal, ARGV[i] .. '-0', 'record', ARGV[i + 1])
end
for i = first_output, #ARGV, 4 do
  -- After its topic, an event may name a kind that the desk keeps apart.
  local topic, kind = string.match(ARGV[i + 1], '(%S+) ?(.*)')
  local value = ARGV[i + 3]
  redis.call('XADD', outbox, ARGV[i] .. '-0', 'topic', topic, 'key', ARGV[i + 2], 'value', value)
  if recent[topic] then
    push(recent[topic], value, c.recent)
  end
  if kind == 'conflicts' then
    redis.call('ZADD', open, ARGV[i], value)
  elseif recent[kind] then
    push(recent[kind], value, c.recent)
  end
end
for _, value in ipairs(redis.call('LRANGE', earlier_conflicts, 0, -1)) do
  redis.call('ZADD', open, cjson.decode(value).data.sequence, value)
  redis.call('LPOP', earlier_conflicts)
end
for _, action in ipairs(c.actions) do
  redis.call('LPUSH', actions, action[1])
  redis.call('HSET', outcomes, unpack(action))
end
for _, resolution in ipairs(c.resolutions) do
  local sequence, signed, action, failure = unpack(resolution)
  local flag = redis.call('ZRANGE', open, sequence, sequence, 'BYSCORE')[1]
  if flag then
    redis.call('ZREM', open, flag)
    redis.call('ZADD', resolved, sequence, '[' .. flag .. ',' .. signed .. ']')
  elseif action ~= '' then
    redis.call('HSET', outcomes, action, failure)
  end
end
if #c.actions > 0 or c.keep then
  trim_outcomes(c.keep and tonumber(c.keep.entry) or 0)
end
for _, delivery in ipairs(c.deliveries) do
  push(deliveries, delivery, c.recent)
end
if c.pause == '' then
  redis.call('HDEL', meta, 'pause')
elseif c.pause then
  redis.call('HSET', meta, 'pause', c.pause)
end
write_lists()
for field, value in pairs(c.state) do
  redis.call('HSET', meta, field, value)
end

if c.blocks > 0 then
  redis.call('PERSIST', snapshot)
end
-- A snapshot that is no longer needed lingers, for whoever has begun to read it.
for i = 16, #KEYS do
  redis.call('EXPIRE', KEYS[i], 30)
end
if c.keep then
  redis.call('XTRIM', log, 'MINID', c.keep.entry)
  redis.call('XTRIM', journal, 'MINID', c.keep.step)
  redis.call('ZREMRANGEBYSCORE', open, '-inf', c.keep.sequence)
  redis.call('ZREMRANGEBYSCORE', resolved, '-inf', c.keep.sequence)
  while redis.call('LLEN', deliveries) > 0
    and cjson.decode(redis.call('LINDEX', deliveries, -1)).position < tonumber(c.keep.entry) do
    redis.call('RPOP', deliveries)
  end
  -- The latest round stays: a recovery chains on from its digest.
  for name, list in pairs(recent) do
    while redis.call('LLEN', list) > (name == 'rounds' and 1 or 0)
      and cjson.decode(redis.call('LINDEX', list, -1)).data.sequence <= c.keep.sequence do
      redis.call('RPOP', list)
    end
  end
end
return ''
