//! Splits a line at runs of spaces and tabs, keeping a quoted word whole.

/// The words of `line`, without their quotes. Escapes stay as written: keys are only compared.
pub fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = line;
    std::iter::from_fn(move || {
        rest = rest.trim_ascii_start();
        if rest.is_empty() {
            return None;
        }
        let word;
        (word, rest) = split_quoted(rest).unwrap_or_else(|| {
            rest.split_at(rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len()))
        });
        Some(word)
    })
}

/// What stands between the quotes that `text` opens with, and what follows them.
/// A quote inside may be written `\"` or `""`, or be bare if no space follows it.
pub fn split_quoted(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let text = text.strip_prefix(b"\"")?;
    let mut at = 0;
    loop {
        match text.get(at..)? {
            [b'"'] | [b'"', b' ' | b'\t', ..] => return Some((&text[..at], &text[at + 1..])),
            [b'\\', ..] | [b'"', b'"', ..] => at += 2,
            _ => at += 1,
        }
    }
}
