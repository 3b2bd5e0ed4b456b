//! Reads the logs of web servers and proxies, in which each line is one request.

use anyhow::{Context, Result, bail};

use super::dialect::{Dialect, has_doubtful_size};
use super::http_log::{NOT_CACHEABLE, cacheable_target};
use super::lines::Lines;
use super::recorder::Recorder;
use super::text::{excerpt, parse_size};

/// Why a server's own message was left out.
pub const NO_REQUEST: &str = "with no request";

/// Records the target, query included, of each GET or HEAD: no cache serves the other methods.
pub fn read(lines: Lines, recorder: &mut Recorder) -> Result<()> {
    let dialect = Dialect::of(&lines).unwrap_or(Dialect::Common);
    if dialect != Dialect::Common {
        recorder.note(format!("read as {}", dialect.name()));
    } else if recorder.keeps_sizes()
        && lines.head().filter(|line| has_doubtful_size(&line.text)).count() * 2
            > lines.head().len()
    {
        recorder.note(
            "warning: the second number after the request was taken for the size, but the log has \
             other numbers there than a status and a size; --key-column and --size-column choose \
             the fields, counting a quoted field as one column"
                .into(),
        );
    }
    lines.for_each(|line| read_line(line, dialect, recorder))
}

fn read_line(line: &[u8], dialect: Dialect, recorder: &mut Recorder) -> Result<()> {
    let entry = dialect.parse(line);
    if entry.is_none() && dialect.has_messages() {
        recorder.skip(NO_REQUEST);
        return Ok(());
    }
    let entry = entry
        .with_context(|| format!("expected `{}`, found {}", dialect.pattern(), excerpt(line)))?;
    let Some(target) = cacheable_target(entry.request) else {
        recorder.skip(NOT_CACHEABLE);
        return Ok(());
    };
    let size = match entry.size {
        _ if !recorder.keeps_sizes() => 0,
        Some(b"-") => 0,
        Some(size) => parse_size(size)?,
        None => bail!(
            "nothing tells which field of this log is the size; \
             pass --key-column and --size-column, counting a quoted field as one column"
        ),
    };
    // HAProxy logs a whole URL for HTTP/2 and only the path for HTTP/1, for the same resource.
    recorder.record(if dialect == Dialect::HaProxy { without_host(target) } else { target }, size)
}

fn without_host(target: &[u8]) -> &[u8] {
    let rest = target.strip_prefix(b"https://").or_else(|| target.strip_prefix(b"http://"));
    rest.and_then(|rest| Some(&rest[rest.iter().position(|&byte| byte == b'/')?..]))
        .unwrap_or(target)
}
