//! Where the requested keys come from.

use std::fs;
use std::io::{self, Read};
use std::path::Path;

use fastrand::Rng;

/// A million requests for 20,000 pages, a few of them far more popular than the rest.
pub fn built_in() -> Vec<String> {
    // Zipf's law: each page takes a stretch of `0..total` that shrinks with its rank.
    let mut total = 0.0;
    let mut ends = Vec::new();
    for rank in 1..=20_000 {
        total += f64::from(rank).powf(-0.99);
        ends.push(total);
    }
    let mut rng = Rng::with_seed(0);
    let request = |_| {
        let point = rng.f64() * total;
        format!("/page/{}", 1 + ends.partition_point(|&end| end < point))
    };
    (0..1_000_000).map(request).collect()
}

/// The keys in a file, or on standard input if the path is `-`.
pub fn read(path: &Path) -> Result<Vec<String>, String> {
    let (name, bytes) = if path == Path::new("-") {
        let mut bytes = Vec::new();
        ("standard input".into(), io::stdin().read_to_end(&mut bytes).map(|_| bytes))
    } else {
        (path.to_string_lossy(), fs::read(path))
    };
    let bytes = bytes.map_err(|error| format!("cannot read {name}: {error}"))?;
    parse(&bytes).map_err(|problem| format!("{name} {problem}"))
}

/// One key a line. Byte order marks, space around a key and blank lines are left out.
pub fn parse(bytes: &[u8]) -> Result<Vec<String>, String> {
    let is_binary = |c: char| c.is_control() && !c.is_ascii_whitespace();
    let mut keys = Vec::new();
    for (line, number) in bytes.split(|&byte| byte == b'\n').zip(1..) {
        let text = str::from_utf8(line).ok().filter(|text| !text.contains(is_binary));
        let text = text.ok_or_else(|| why_not_text(bytes, number))?;
        // A carriage return also ends a line by itself.
        let trimmed = text.split('\r').map(|key| key.trim_start_matches('\u{feff}').trim());
        keys.extend(trimmed.filter(|key| !key.is_empty()).map(String::from));
    }
    if keys.is_empty() { Err("holds no keys; expected one a line".into()) } else { Ok(keys) }
}

fn why_not_text(bytes: &[u8], line: usize) -> String {
    let compressed =
        |tool| format!("is compressed; pipe it through `{tool}` and pass - as the file");
    match bytes {
        [0x1f, 0x8b, ..] => compressed("gzip -dc"),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => compressed("zstd -dc"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => compressed("xz -dc"),
        [b'B', b'Z', b'h', ..] => compressed("bzip2 -dc"),
        [0x04, 0x22, 0x4d, 0x18, ..] => compressed("lz4 -dc"),
        [b'P', b'K', 3, 4, ..] => compressed("funzip"),
        [0xff, 0xfe, 0, 0, ..] => "is UTF-32; convert it to UTF-8".into(),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => "is UTF-16; convert it to UTF-8".into(),
        _ => format!("is not UTF-8 text (line {line}); expected one key a line"),
    }
}
