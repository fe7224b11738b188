#!lua flags=allow-oom
-- Raises a pool's horizon, and forgets some of the fingerprints behind it. Returns how many.
local meta, seen = unpack(KEYS)
local horizon = ARGV[1]

local stored = tonumber(redis.call('HGET', meta, 'horizon'))
if not stored or stored < tonumber(horizon) then
  redis.call('HSET', meta, 'horizon', horizon)
end
local count = math.min(redis.call('ZCOUNT', seen, '-inf', horizon), 10000)
if count > 0 then
  redis.call('ZREMRANGEBYRANK', seen, 0, count - 1)
end
return count
