#!lua flags=allow-oom
-- Ends the earlier formats, unless one of their workers is alive. Returns 1 if it could.
-- With no `version` it only keeps those workers from joining. Given the version of the policy whose
-- pools have since been taken from them, it raises the format too.
local service, heartbeats = KEYS[1], {unpack(KEYS, 2)}
local format, version, version_field = unpack(ARGV, 1, 3)
local earlier_fields = {unpack(ARGV, 4)}

if tonumber(redis.call('HGET', service, 'format') or format) >= tonumber(format) then
  return 1
end
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
for _, key in ipairs(heartbeats) do
  if redis.call('TYPE', key).ok == 'zset' and redis.call('ZCOUNT', key, now, '+inf') > 0 then
    return 0
  end
end
-- A heartbeat needs a sorted set, so it fails on a string.
for _, key in ipairs(heartbeats) do
  redis.call('SET', key, 'this format has ended')
end
if version == '' then
  return 1
end

-- An earlier worker that has just started may have brought a policy with other pools.
for _, stored in ipairs(redis.call('HMGET', service, unpack(earlier_fields))) do
  if stored and stored ~= version then
    return 0
  end
end
-- Before each batch and each lease a worker reads the policy's version, and the format only if that
-- has changed. One that finds no version therefore reads the format, and exits.
redis.call('HDEL', service, unpack(earlier_fields))
redis.call('HSET', service, 'format', format, version_field, version)
return 1
