#!lua
-- Records that a partition is in the pools' logs up to `stop`, unless that would leave a hole.
-- The other keys are the marks of the pools that the batch was written to.
local partition, start, stop = unpack(ARGV)

local reached = tonumber(redis.call('HGET', KEYS[1], partition) or 0)
if reached < tonumber(start) then
  return 0
end
for _, key in ipairs(KEYS) do
  if tonumber(redis.call('HGET', key, partition) or 0) < tonumber(stop) then
    redis.call('HSET', key, partition, stop)
  end
end
return 1
