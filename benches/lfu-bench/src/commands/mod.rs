//! One module for each command.

pub mod hit_ratio;
pub mod latency;
pub mod memory;
pub mod overview;
mod rounds;
pub mod short_lived;
pub mod throughput;

use anyhow::{Result, ensure};

use crate::caches::{Kind, Variant};

/// For the commands that only fill a cache, where `reader` would be `adaptive` under another name.
fn refuse_readers(variants: &[Variant]) -> Result<()> {
    ensure!(
        variants.iter().all(|variant| variant.kind != Kind::Reader),
        "this command makes no readers; reader is for throughput, hit-ratio and latency"
    );
    Ok(())
}

/// The median of one or more values.
fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    f64::midpoint(values[(values.len() - 1) / 2], values[values.len() / 2])
}

/// The mean, unless a value is missing: a mean over fewer cells would not compare.
fn mean(values: impl ExactSizeIterator<Item = Option<f64>>) -> Option<f64> {
    let count = values.len() as f64;
    Some(values.sum::<Option<f64>>()? / count)
}
