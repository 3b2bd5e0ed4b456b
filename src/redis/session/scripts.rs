//! The Lua scripts. Their text goes with each call, so no restart or `SCRIPT FLUSH` can lose them.

/// Finds the present epoch. On a single primary that is the server's reign, in the first argument,
/// which is empty if it is unknown. In a cluster it is in the third key, the bucket's generation.
/// The mark is [`EPOCH_MARK`](crate::redis::record::EPOCH_MARK).
macro_rules! with_epoch {
    ($script:expr) => {
        concat!(
            "local epoch = KEYS[3] and (redis.call('GET', KEYS[3]) or 'none'):sub(1, 8) or ARGV[1]
local function is_void(token)
  return epoch ~= '' and token:sub(1, 3) == 'e1:' and token:sub(1, 8) ~= epoch
end",
            $script
        )
    };
}

/// Publishes a record's name. The last four arguments are `call`, `pcall` or nothing, the command,
/// the channel, and the sender's id.
///
/// A long name goes in pieces, each after a byte that says whether more follow. Valkey 9.1 garbles a
/// message on its way back to its publisher if it has 16 kB, or with many I/O threads about 100 bytes.
macro_rules! with_announce {
    ($script:expr) => {
        concat!(
            "
local function announce(name)
  local how, command, channel, sender = unpack(ARGV, #ARGV - 3)
  if how == '' then return end
  for first = 1, #name, 87 do
    local more = first + 87 <= #name and '+' or '.'
    redis[how](command, channel, sender .. more .. name:sub(first, first + 86))
  end
end",
            $script
        )
    };
}

/// Passes over every record, when given to [`CLAIM`] as an identity.
pub(in crate::redis) const ANY_RECORD: &[u8] = b"*";

/// Keys: record, lease, generation. Arguments: reign, nonce, the lease's milliseconds or 0 to take
/// none, the most bytes to return, and perhaps the identity of a record to pass over. A key of the
/// wrong type counts as no record. A lease that the nonce already holds is granted again.
pub(super) const CLAIM: &str = with_epoch!(
    "
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local record = ARGV[5] ~= '*' and redis.pcall('GET', KEYS[1])
if type(record) == 'string' and record:sub(1, 18) ~= ARGV[5] and not is_void(record:sub(3, 10)) then
  if #record > tonumber(ARGV[4]) then return {'large', '', now, #record} end
  return {'record', record, now, redis.call('PTTL', KEYS[1])}
end
local holder = redis.call('GET', KEYS[2])
if holder and holder:sub(9) ~= ARGV[2] and not is_void(holder) then
  return {'held', holder, now, 0}
end
if ARGV[3] == '0' then return {'missing', '', now, 0} end
if epoch == 'none' then
  epoch = 'e1:' .. ARGV[2]:sub(1, 5)
  redis.call('SET', KEYS[3], epoch .. ARGV[1])
end
local token = (epoch == '' and ARGV[2] or epoch) .. ARGV[2]
redis.call('SET', KEYS[2], token, 'PX', ARGV[3])
return {'granted', token, now, 0}"
);

/// Keys: leases. Arguments: the nonce of each, and then the milliseconds.
pub(super) const RENEW: &str = "
for i, lease in ipairs(KEYS) do
  if (redis.call('GET', lease) or ''):sub(9) == ARGV[i] then
    redis.call('PEXPIRE', lease, ARGV[#ARGV])
  end
end";

/// Key: lease. Argument: nonce.
pub(super) const RELEASE: &str = "
if (redis.call('GET', KEYS[1]) or ''):sub(9) ~= ARGV[1] then return 0 end
return redis.call('DEL', KEYS[1])";

/// Keys: lease, where to write, generation. Arguments: reign, nonce, the record, the millisecond at
/// which it expires, and its name.
pub(super) const STORE: &str = with_epoch!(with_announce!(
    "
local holder = redis.call('GET', KEYS[1]) or ''
if holder:sub(9) ~= ARGV[2] then return 0 end
redis.call('DEL', KEYS[1])
if is_void(holder) then return 0 end
redis.call('SET', KEYS[2], ARGV[3])
redis.call('PEXPIREAT', KEYS[2], ARGV[4])
announce(ARGV[5])
return 1"
));

/// Keys: pairs of a record and another key to delete. Tracking tells nobody of the deletion of an
/// absent key, and a replica may hold or be loading what Redis lacks, so the record is written too.
/// A full server allows that once the script has deleted.
pub(super) const INVALIDATE: &str = with_announce!(
    "
for i = 1, #KEYS, 2 do
  redis.call('DEL', KEYS[i], KEYS[i + 1])
  redis.call('SET', KEYS[i], '')
  redis.call('DEL', KEYS[i])
  announce(KEYS[i])
end"
);

/// Keys: any key that does not exist, and the generation. Argument: reign. It shows that the server
/// takes scripts and writes, and ends a generation that began under another reign or on another master.
pub(super) const VET: &str = "
redis.call('DEL', KEYS[1])
local generation = KEYS[2] and ARGV[1] ~= '' and redis.call('GET', KEYS[2])
if generation and generation:sub(9) ~= ARGV[1] then redis.call('DEL', KEYS[2]) end";
