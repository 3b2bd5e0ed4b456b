//! libCacheSim's oracleGeneral: little-endian `u32` time, `u64` key, `u32` size, `i64` next use.

use std::io::{BufRead, BufReader, ErrorKind, Read};

use anyhow::{Result, bail};

use super::input::Bytes;
use super::recorder::Recorder;

const RECORD_BYTES: usize = 24;

pub fn read(bytes: Bytes, recorder: &mut Recorder) -> Result<()> {
    let mut reader = BufReader::new(bytes);
    let mut record = [0; RECORD_BYTES];
    let mut number = 0_u64;
    while !reader.fill_buf()?.is_empty() {
        number += 1;
        match reader.read_exact(&mut record) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => bail!(
                "record {number} is truncated: an oracleGeneral record has {RECORD_BYTES} bytes"
            ),
            result => result?,
        }
        let size = u32::from_le_bytes(record[12..16].try_into()?);
        recorder.record(&record[4..12], size)?;
    }
    Ok(())
}
