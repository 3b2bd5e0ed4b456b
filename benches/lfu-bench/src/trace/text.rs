//! Small jobs on text that may not be UTF-8.

use anyhow::{Context, Result};

/// Real counts are at most thousands; a damaged line must not fill the memory.
const MAX_COUNT: u32 = 1 << 20;

/// The start of `text` in quotes, for an error message.
pub fn excerpt(text: &[u8]) -> String {
    const SHOWN: usize = 80;
    let start = String::from_utf8_lossy(&text[..text.len().min(SHOWN)]);
    format!("{start:?}{}", if text.len() > SHOWN { "..." } else { "" })
}

pub fn parse<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok()?.parse().ok()
}

/// Also takes `512.0` and `1.85E+03`, as data frames and spreadsheets write them.
pub fn parse_size(text: &[u8]) -> Result<u32> {
    let as_float = || {
        let size = parse::<f64>(text)?;
        // `1.000` is a thousand in much of the world.
        (f64::from(size as u32) == size && !text.ends_with(b".000")).then_some(size as u32)
    };
    parse(text).or_else(as_float).with_context(|| {
        format!("the size {} is not a whole number of bytes from 0 to {}", excerpt(text), u32::MAX)
    })
}

pub fn parse_cost(text: &[u8]) -> Result<f32> {
    parse(text).filter(|cost| (0.0..=f32::MAX).contains(cost)).with_context(|| {
        format!(
            "the cost {} is not a number from 0 to {:.0e}, with no unit or comma",
            excerpt(text),
            f32::MAX
        )
    })
}

pub fn parse_count(text: &[u8]) -> Result<u32> {
    parse_size(text).ok().filter(|&count| count <= MAX_COUNT).with_context(|| {
        format!("the count {} is not a whole number from 0 to {MAX_COUNT}", excerpt(text))
    })
}

/// Whether `text` is one of `words`, which are parted by spaces, in any case.
pub fn is_among(text: &[u8], words: &str) -> bool {
    words.as_bytes().split(|&byte| byte == b' ').any(|word| text.eq_ignore_ascii_case(word))
}

/// `text` as it has to be typed in a shell.
pub fn shell_word(text: &str) -> String {
    match text.chars().all(|c| c.is_alphanumeric() || "_-.,=@".contains(c)) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

pub fn without_query(key: &[u8]) -> &[u8] {
    key.split(|&byte| byte == b'?').next().unwrap_or(key)
}
