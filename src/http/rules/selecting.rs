//! The usual spelling of each value of a request field that `Vary` may name (RFC 9111 §4.1).
//!
//! A response that was fetched with the usual spelling serves every spelling. Any other serves only
//! its own, because the origin may not have understood it.

use std::borrow::Cow;
use std::sync::OnceLock;

use http::header::{self, HeaderMap, HeaderName, HeaderValue};

use super::fields;

/// A member's weight is in thousandths (RFC 9110 §12.4.2).
const FULL_WEIGHT: u64 = 1000;

/// The fields that list choices with weights.
static WEIGHTED_LISTS: [HeaderName; 4] =
    [header::ACCEPT_ENCODING, header::ACCEPT_LANGUAGE, header::ACCEPT, header::ACCEPT_CHARSET];

/// The order in which browsers list codings.
const CODINGS: [&[u8]; 4] = [b"gzip", b"deflate", b"br", b"zstd"];

/// A field's lines as they were sent, joined by a byte that no line can hold. `None` if it is absent.
pub(super) fn as_sent<'a>(request: &'a HeaderMap, name: &HeaderName) -> Option<Cow<'a, [u8]>> {
    join(request.get_all(name).into_iter().map(HeaderValue::as_bytes), b"\n")
}

/// One request's weighted lists, each normalised once however many variants it is compared with.
#[derive(Default)]
pub(super) struct Normalized([OnceLock<Option<Box<[u8]>>>; WEIGHTED_LISTS.len()]);

impl Normalized {
    /// `None` if the field is absent. Of a field whose syntax is unknown, only the lines are joined.
    pub(super) fn value<'a>(
        &'a self,
        request: &'a HeaderMap,
        name: &HeaderName,
    ) -> Option<Cow<'a, [u8]>> {
        if request.contains_key(name)
            && let Some(index) = WEIGHTED_LISTS.iter().position(|known| known == name)
            && let Some(list) = self.0[index].get_or_init(|| weighted_list(request, name))
        {
            return Some(Cow::Borrowed(list));
        }
        let lines = request.get_all(name).into_iter().map(|line| line.as_bytes().trim_ascii());
        join(lines, if name == header::COOKIE { b"; " } else { b", " })
    }
}

fn join<'a>(mut lines: impl Iterator<Item = &'a [u8]>, separator: &[u8]) -> Option<Cow<'a, [u8]>> {
    let mut joined = Cow::Borrowed(lines.next()?);
    lines.for_each(|line| joined.to_mut().extend(separator.iter().chain(line)));
    Some(joined)
}

/// A valid field in the form `en-GB, de;q=0.5`. `None` if it is malformed, has other parameters, or
/// must be sorted and repeats a choice: servers read those in their own ways.
fn weighted_list(request: &HeaderMap, name: &HeaderName) -> Option<Box<[u8]>> {
    let members = fields::tokens(request, name.clone()).map(weighted_choice);
    let members = members.map(|member| member.map(|(choice, q)| (in_usual_case(name, choice), q)));
    let mut members: Vec<_> = members.collect::<Option<_>>()?;
    // The other lists keep their order, since servers commonly break ties in them by position.
    if name == header::ACCEPT_ENCODING {
        let rank = |coding: &[u8]| CODINGS.iter().take_while(|&&known| known != coding).count();
        members.sort_unstable_by(|(a, _), (b, _)| (rank(a), a).cmp(&(rank(b), b)));
        if members.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return None;
        }
    }
    for (choice, weight) in members.iter_mut().filter(|(_, weight)| *weight < FULL_WEIGHT) {
        choice.extend(
            format!(";q=0.{weight:03}").trim_end_matches('0').trim_end_matches('.').bytes(),
        );
    }
    Some(Vec::from_iter(members.into_iter().map(|(choice, _)| choice)).join(&b", "[..]).into())
}

/// Lower case, except for a language's region and the first letter of its script (RFC 5646 §2.1.1).
fn in_usual_case(name: &HeaderName, choice: &[u8]) -> Vec<u8> {
    let mut text = choice.to_ascii_lowercase();
    if name == header::ACCEPT_LANGUAGE {
        for subtag in text.split_mut(|&byte| byte == b'-').skip(1) {
            match subtag.len() {
                2 => subtag.make_ascii_uppercase(),
                4 => subtag[0].make_ascii_uppercase(),
                _ => {}
            }
        }
    }
    text
}

fn weighted_choice(member: &[u8]) -> Option<(&[u8], u64)> {
    let mut halves = member.splitn(2, |&byte| byte == b';').map(<[u8]>::trim_ascii);
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"*+-./_".contains(byte);
    let choice = halves.next().filter(|name| !name.is_empty() && name.iter().all(is_plain))?;
    let (units, decimals): (_, &[u8]) = match halves.next() {
        None => return Some((choice, FULL_WEIGHT)),
        Some([b'q' | b'Q', b'=', units]) => (units, &[]),
        Some([b'q' | b'Q', b'=', units, b'.', decimals @ ..]) => (units, decimals),
        Some(_) => return None,
    };
    let mut digits = [*units, b'0', b'0', b'0'];
    digits.get_mut(1..=decimals.len())?.copy_from_slice(decimals);
    Some((choice, fields::number(&digits).filter(|&weight| weight <= FULL_WEIGHT)?))
}
