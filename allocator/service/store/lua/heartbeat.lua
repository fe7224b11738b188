#!lua flags=allow-oom
-- Counts a worker as alive for a time, by Redis's own clock. Returns all who are.
local workers = KEYS[1]
local worker, milliseconds = unpack(ARGV)

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('ZADD', workers, now + milliseconds, worker)
redis.call('ZREMRANGEBYSCORE', workers, '-inf', now)
return redis.call('ZRANGE', workers, 0, -1)
