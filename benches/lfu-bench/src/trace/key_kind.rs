//! Recognises keys that are really something else, such as statuses or times.

use super::operation::Operation;
use super::shape::{has_time_of_day, number};
use super::text::{is_among, parse};

/// With this few keys every cache holds them all, or nearly.
const FEW_KEYS: usize = 5;

/// Shorter traces are examples, in which anything may happen by chance.
const MIN_REQUESTS: u64 = 20;

/// `keys` are the first distinct keys in order of first use, each with its number of requests.
pub fn warning(keys: &[(&[u8], u32)]) -> Option<String> {
    let requests: u64 = keys.iter().map(|&(_, count)| u64::from(count)).sum();
    if requests < MIN_REQUESTS {
        return None;
    }
    // Logs have the odd junk request, but one hot key that looks like a status proves nothing.
    let are = |test: fn(&[u8]) -> bool| {
        let alike = keys.iter().filter(|(key, _)| test(key));
        let alike_requests: u64 = alike.clone().map(|&(_, count)| u64::from(count)).sum();
        alike.count() * 2 > keys.len() && alike_requests * 10 >= requests * 9
    };
    let kind = match keys.len() {
        _ if are(is_status) => "look like HTTP statuses".into(),
        _ if are(|key| Operation::of(key).is_some()) => "look like methods or operations".into(),
        _ if are(is_date_or_time) || (are(is_unix_time) && mostly_rise(keys)) => {
            "look like times".into()
        }
        _ if are(is_transfer_size) => "look like the sizes of disk transfers".into(),
        count @ ..=FEW_KEYS => format!("have only {count} different values"),
        _ => return None,
    };
    Some(format!(
        "warning: the keys {kind}, so the figures may be those of the wrong column; \
         --key-column chooses another"
    ))
}

/// Squid writes `TCP_MISS/200`. The ranges include the codes that nginx and Cloudflare add.
pub fn is_status(key: &[u8]) -> bool {
    let (result, code) = key.split_at(key.len().saturating_sub(3));
    let is_result = result.ends_with(b"/")
        && result.contains(&b'_')
        && !result.iter().any(u8::is_ascii_lowercase);
    (result.is_empty() || is_result)
        && matches!(
            parse::<u16>(code),
            Some(100..=103 | 200..=208 | 300..=308 | 400..=431 | 444 | 451 | 494..=511 | 520..=530)
        )
}

/// A key that merely holds a date, such as `/news/2024-05-01`, is not one.
fn is_date_or_time(key: &[u8]) -> bool {
    const WORDS: &str = "t z am pm utc gmt mon tue wed thu fri sat sun \
        jan feb mar apr may jun jul aug sep oct nov dec";
    let mut words = key.split(|byte| !byte.is_ascii_alphabetic()).filter(|word| !word.is_empty());
    let digits = || key.split(|byte| !byte.is_ascii_digit()).filter(|run| !run.is_empty());
    let lengths = Vec::from_iter(digits().map(<[u8]>::len));
    let is_date = matches!(lengths[..], [4, 2, 2] | [2, 2, 4]) && key.len() == "2024-05-01".len();
    // An address with a port, such as `10.0.0.12:4431`, also has digits around a colon.
    let is_time =
        has_time_of_day(key)
            && key.split(|&byte| byte == b':').skip(1).take(1).all(|minutes| {
                minutes.iter().take_while(|byte| byte.is_ascii_digit()).count() == 2
            });
    !key.starts_with(b"/") && (is_date || is_time) && words.all(|word| is_among(word, WORDS))
}

/// Seconds or milliseconds from 2001 to 2033. Finer times never repeat, which is reported anyway.
fn is_unix_time(key: &[u8]) -> bool {
    number(key).is_some_and(|time| (1e9..2e9).contains(&time) || (1e12..2e12).contains(&time))
}

/// A server logs a request when it ends, so its times rise, though not at every step.
fn mostly_rise(keys: &[(&[u8], u32)]) -> bool {
    let (earlier, later) = keys.split_at(keys.len() / 2);
    let rises = earlier.iter().zip(later).filter(|(a, b)| number(a.0) < number(b.0));
    rises.count() * 10 >= earlier.len() * 9
}

/// Offsets are whole sectors too, but they soon pass the size of any transfer.
fn is_transfer_size(key: &[u8]) -> bool {
    parse::<u32>(key).is_some_and(|size| size % 512 == 0 && (1..=1 << 20).contains(&size))
}
