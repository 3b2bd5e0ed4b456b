//! Numbers on the command line.

use anyhow::{Context, Result, ensure};

/// Several peers allocate for their whole capacity at once, and would abort on a slip of the hand.
const MAX_COUNT: usize = 100_000_000;
const MAX_THREADS: usize = 1024;

/// A whole number above 0, such as `5000`, `100k`, `1_000_000` or `64MiB`.
pub fn parse_amount(text: &str) -> Result<usize> {
    // `1,000` in a list would otherwise be blamed on its zero.
    ensure!(
        !(text.len() == 3 && text.starts_with('0')),
        "commas separate values; write 100000 or 100k, not 100,000"
    );
    let plain = text.trim().replace('_', "").to_ascii_lowercase();
    let digits = plain.trim_end_matches(char::is_alphabetic);
    let scale = match &plain[digits.len()..] {
        "" | "b" => Some(1),
        "k" | "kb" => Some(1_000),
        "m" | "mb" => Some(1_000_000),
        "g" | "gb" => Some(1_000_000_000),
        "kib" => Some(1 << 10),
        "mib" => Some(1 << 20),
        "gib" => Some(1 << 30),
        _ => None,
    };
    let (number, scale) = (digits.parse::<usize>().ok().zip(scale))
        .context("expected a whole number, perhaps with k, M, G, KiB, MiB or GiB")?;
    ensure!(number > 0, "must be above 0");
    number.checked_mul(scale).context("too large")
}

/// An amount of entries, requests or rounds that are held in memory.
pub fn parse_count(text: &str) -> Result<usize> {
    at_most(MAX_COUNT, text)
}

pub fn parse_threads(text: &str) -> Result<usize> {
    at_most(MAX_THREADS, text)
}

fn at_most(limit: usize, text: &str) -> Result<usize> {
    let amount = parse_amount(text)?;
    ensure!(amount <= limit, "the limit is {limit}");
    Ok(amount)
}
