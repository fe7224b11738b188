#!lua flags=allow-oom
-- Makes a policy the active one if its version is the highest. Returns the active one.
local service = KEYS[1]
local format, commitment, version_field, version, policy = unpack(ARGV)

redis.call('HSETNX', service, 'format', format)
redis.call('HSETNX', service, 'seed_commitment', commitment)
local stored = redis.call('HMGET', service, 'format', 'seed_commitment', version_field)
if stored[1] == format and stored[2] == commitment
  and tonumber(stored[3] or -1) < tonumber(version) then
  redis.call('HSET', service, version_field, version, 'policy', policy)
end
return redis.call('HMGET', service, 'format', 'seed_commitment', 'policy')
