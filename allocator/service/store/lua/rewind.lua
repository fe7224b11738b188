#!lua flags=allow-oom
-- Moves a partition back to `offset` under each key, if the last still has the value that was seen.
local partition, seen, offset = unpack(ARGV)

if redis.call('HGET', KEYS[#KEYS], partition) ~= seen then
  return 0
end
for _, key in ipairs(KEYS) do
  if tonumber(redis.call('HGET', key, partition) or 0) > tonumber(offset) then
    redis.call('HSET', key, partition, offset)
  end
end
return 1
