//! ARC `.lis`: a line is a run of disk blocks, and each block is a request.

use anyhow::{Context, Result, ensure};

use super::recorder::Recorder;
use super::text::{excerpt, parse};

/// Real runs are a few hundred blocks; a damaged line must not fill the memory.
const MAX_BLOCKS: u64 = 1 << 20;

pub fn read(line: &[u8], recorder: &mut Recorder) -> Result<()> {
    let (first, count) = parse_run(line).with_context(|| {
        format!(
            "expected four whole numbers (first block, number of blocks, two unused), found {}",
            excerpt(line)
        )
    })?;
    ensure!(count <= MAX_BLOCKS, "{count} blocks, past the limit of {MAX_BLOCKS} a line");
    let end =
        first.checked_add(count).context("the last block's number does not fit in 64 bits")?;
    (first..end).try_for_each(|block| recorder.record(&block.to_le_bytes(), 1))
}

pub fn is_entry(line: &[u8]) -> bool {
    parse_run(line).is_some()
}

fn parse_run(line: &[u8]) -> Option<(u64, u64)> {
    let mut numbers =
        line.split(u8::is_ascii_whitespace).filter(|field| !field.is_empty()).map(parse::<u64>);
    match std::array::from_fn(|_| numbers.next()) {
        [Some(first), Some(count), Some(Some(_)), Some(Some(_)), None] => first.zip(count),
        _ => None,
    }
}
