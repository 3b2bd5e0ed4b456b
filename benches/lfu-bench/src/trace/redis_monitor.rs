//! The output of Redis's `MONITOR`: `time [database client] "command" "argument" ...`.

use anyhow::{Context, Result};

use super::recorder::Recorder;
use super::text::{excerpt, is_among, parse};
use super::words::split_quoted;

/// Commands that read the key in their first argument.
const READS_OF_ONE_KEY: &str = "GET GETEX GETDEL GETRANGE GETBIT BITCOUNT STRLEN \
    HGET HGETALL HGETEX HMGET HKEYS HVALS HEXISTS HLEN LINDEX LRANGE LLEN \
    SMEMBERS SISMEMBER SMISMEMBER SCARD SRANDMEMBER ZSCORE ZMSCORE ZRANK ZREVRANK ZCARD ZCOUNT \
    ZRANGE ZREVRANGE ZRANGEBYSCORE ZREVRANGEBYSCORE ZRANGEBYLEX XRANGE XREVRANGE JSON.GET";

/// Commands that read the key in each argument.
const READS_OF_EACH_KEY: &str = "MGET SINTER SUNION SDIFF";

struct Entry<'a> {
    database: &'a [u8],
    command: &'a [u8],
    arguments: &'a [u8],
}

impl Entry<'_> {
    fn is_among(&self, commands: &str) -> bool {
        is_among(self.command, commands)
    }

    fn is_read(&self) -> bool {
        self.is_among(READS_OF_ONE_KEY) || self.is_among(READS_OF_EACH_KEY)
    }
}

/// Records reads only: the replay fills the cache on a miss, so the `SET` after one would be a hit.
pub fn read(line: &[u8], recorder: &mut Recorder) -> Result<()> {
    if is_greeting(line) {
        return Ok(());
    }
    let malformed = || {
        format!("expected `time [database client] \"command\" \"key\"`, found {}", excerpt(line))
    };
    let entry = parse_entry(line).with_context(malformed)?;
    if !entry.is_read() {
        recorder.skip("not reads of a key");
        return Ok(());
    }
    let mut arguments = entry.arguments;
    loop {
        let key;
        (key, arguments) = split_quoted(arguments.trim_ascii_start()).with_context(malformed)?;
        // Each database has keys of its own.
        recorder.record(&[entry.database, b" ", key].concat(), 1)?;
        if arguments.is_empty() || !entry.is_among(READS_OF_EACH_KEY) {
            return Ok(());
        }
    }
}

pub fn is_entry(line: &[u8]) -> bool {
    parse_entry(line).is_some()
}

/// Whether the start of a line shows that the rest is not needed, like the value of a `SET`.
pub fn is_left_out(start: &[u8]) -> bool {
    parse_entry(start).is_some_and(|entry| !entry.is_read())
}

/// The server's answer to `MONITOR` itself.
fn is_greeting(line: &[u8]) -> bool {
    matches!(line, b"OK" | b"+OK")
}

fn parse_entry(line: &[u8]) -> Option<Entry<'_>> {
    let (prefix, quoted) = line.split_at(line.iter().position(|&byte| byte == b'"')?);
    let (time, origin) = str::from_utf8(prefix).ok()?.split_once(' ')?;
    // Read from a socket, a line starts with `+`, which parses as a sign.
    parse::<f64>(time.as_bytes())?;
    let (database, _client) =
        origin.trim().strip_prefix('[')?.strip_suffix(']')?.split_once(' ')?;
    parse::<u32>(database.as_bytes())?;
    let (command, arguments) = split_quoted(quoted)?;
    Some(Entry { database: database.as_bytes(), command, arguments })
}
