//! Shows a sample of what was read, and warns where the requests suggest a misread.

use super::format::Format;
use super::recorder::Recorder;
use super::text::excerpt;
use super::{key_kind, repeats};

/// Enough keys to tell what they are, at little cost in memory.
const KEYS_EXAMINED: usize = 100_000;

/// Among fewer keys, one may well outweigh the others.
const MIN_KEYS_FOR_OUTLIER: usize = 10;

pub fn notes(recorder: &Recorder, format: Format) -> Vec<String> {
    let requests = recorder.requests();
    let mut counts = vec![0_u32; recorder.keys().len()];
    requests.iter().for_each(|&id| counts[id as usize] += 1);
    let keys = || recorder.keys().zip(counts.iter().copied());
    let Some((hottest, count)) = keys().min_by_key(|&(_, count)| std::cmp::Reverse(count)) else {
        return Vec::new();
    };
    let examined = Vec::from_iter(keys().take(KEYS_EXAMINED));
    let percent = 100.0 * f64::from(count) / requests.len() as f64;
    let mut notes = vec![format!(
        "sample key: {}, the most requested, with {percent:.1}% of the requests",
        shown(hottest, format)
    )];
    let has_columns =
        matches!(format, Format::Keys | Format::Csv | Format::W3c | Format::JsonLines);
    notes.extend(
        repeats::warning(requests, counts.len(), &examined, format)
            .or_else(|| has_columns.then(|| key_kind::warning(&examined)).flatten()),
    );
    if let Some(sizes) = recorder.sizes() {
        notes.extend(missing_sizes(sizes));
        notes.extend(outlier(keys(), sizes, format));
    }
    notes
}

fn shown(key: &[u8], format: Format) -> String {
    match (format, key.try_into()) {
        (Format::Arc | Format::OracleGeneral, Ok(id)) => u64::from_le_bytes(id).to_string(),
        _ => excerpt(key),
    }
}

fn missing_sizes(sizes: &[u32]) -> Option<String> {
    match sizes.iter().filter(|&&size| size == 0).count() {
        0 => None,
        count if count == sizes.len() => {
            Some("warning: every size is 0 or missing, so each key weighs 1 byte".into())
        }
        count => Some(format!("{count} keys have no size above 0, and weigh 1 byte each")),
    }
}

/// A total that passed for a request weighs as much as all the other keys, or half as much beside
/// its subtotals. This finds it in any format, wherever it stands and whatever it is called.
fn outlier<'a>(
    keys: impl Iterator<Item = (&'a [u8], u32)>,
    sizes: &[u32],
    format: Format,
) -> Option<String> {
    let all: u64 = sizes.iter().map(|&size| u64::from(size)).sum();
    let ((key, _), &size) =
        keys.zip(sizes).filter(|((_, count), _)| *count == 1).max_by_key(|&(_, size)| size)?;
    let sized_keys = sizes.iter().filter(|&&size| size > 0).count();
    (sized_keys >= MIN_KEYS_FOR_OUTLIER && u64::from(size) * 3 >= all).then(|| {
        format!(
            "warning: the key {} is requested once, but has {}% of the keys' bytes; \
             if its line is a total, remove it",
            shown(key, format),
            u64::from(size) * 100 / all
        )
    })
}
