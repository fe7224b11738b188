#!lua flags=allow-oom
-- Takes, renews or (with no time left) gives up a pool's lease.
-- Returns the fencing number, or 0 if the pool is another's.
local meta, lease = unpack(KEYS, 1, 2)
local owner, milliseconds, held, ticked, notice = unpack(ARGV)

--include inherit
inherit(meta, {unpack(KEYS, 3)})

if redis.call('HGET', meta, 'owner') ~= owner then
  if held == '1' or redis.call('EXISTS', lease) == 1 then
    return 0
  end
  redis.call('HSET', meta, 'owner', owner)
  redis.call('HINCRBY', meta, 'fence', 1)
end
if milliseconds == '0' then
  redis.call('DEL', lease)
else
  redis.call('SET', lease, owner, 'PX', milliseconds)
end
if ticked ~= '0' then
  redis.call('HSET', meta, 'ticked', ticked)
end
redis.call('HSET', meta, 'notice', notice)
return tonumber(redis.call('HGET', meta, 'fence'))
