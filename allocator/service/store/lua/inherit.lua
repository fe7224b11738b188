-- Moves a pool's `meta` here from the name that an earlier format gave it, and leaves a string
-- under each earlier name. Every script that appends, takes a lease or commits begins by reading
-- its own format's `meta` as a hash, so those of earlier releases then fail before they write.
local function inherit(meta, earlier)
  if redis.call('HEXISTS', meta, 'inherited') == 1 then
    return
  end
  for _, key in ipairs(earlier) do
    if redis.call('TYPE', key).ok == 'hash' then
      redis.call('RENAME', key, meta)
    end
    redis.call('SET', key, 'this format has ended')
  end
  -- These say how much of the log, and of each input partition, earlier releases stored.
  redis.call('HSET', meta, 'inherited', redis.call('HGET', meta, 'appended') or 0)
  for _, field in ipairs(redis.call('HKEYS', meta)) do
    if string.sub(field, 1, 5) == 'mark:' then
      redis.call('HSET', meta, 'inherited:' .. field, redis.call('HGET', meta, field))
    end
  end
end
