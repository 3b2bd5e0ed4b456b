//! One spelling for each value of a request field that `Vary` may name (RFC 9111 §4.1).

use std::borrow::Cow;
use std::sync::OnceLock;

use http::header::{self, HeaderMap, HeaderName};

use super::fields;

/// A member's weight is in thousandths (RFC 9110 §12.4.2).
const FULL_WEIGHT: u64 = 1000;

/// The fields that list choices with weights, and whether their order is free of meaning. Servers
/// commonly break ties between types and languages by position.
static WEIGHTED_LISTS: [(HeaderName, bool); 4] = [
    (header::ACCEPT_ENCODING, true),
    (header::ACCEPT_LANGUAGE, false),
    (header::ACCEPT, false),
    (header::ACCEPT_CHARSET, false),
];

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
        let mut lines = request.get_all(name).into_iter().map(|line| line.as_bytes().trim_ascii());
        let mut joined = Cow::Borrowed(lines.next()?);
        if let Some(index) = WEIGHTED_LISTS.iter().position(|(known, _)| known == name)
            && let Some(list) =
                self.0[index].get_or_init(|| weighted_list(request, name, WEIGHTED_LISTS[index].1))
        {
            return Some(Cow::Borrowed(list));
        }
        let separator = if name == header::COOKIE { b"; " } else { b", " };
        lines.for_each(|line| joined.to_mut().extend(separator.iter().chain(line)));
        Some(joined)
    }
}

/// A valid field in lower case, without spaces or full weights. `None` if it is malformed, has
/// other parameters, or must be sorted and repeats a choice: servers read those in their own ways.
fn weighted_list(request: &HeaderMap, name: &HeaderName, may_sort: bool) -> Option<Box<[u8]>> {
    let members = fields::tokens(request, name.clone()).map(weighted_choice);
    let mut members: Vec<_> = members.collect::<Option<_>>()?;
    if may_sort {
        members.sort_unstable_by(|one, other| lower_case(one.0).cmp(lower_case(other.0)));
        if members.windows(2).any(|pair| pair[0].0.eq_ignore_ascii_case(pair[1].0)) {
            return None;
        }
    }
    let mut text = Vec::new();
    for (choice, weight) in members {
        text.extend((!text.is_empty()).then_some(b','));
        text.extend(lower_case(choice));
        if weight < FULL_WEIGHT {
            text.extend(format!(";q=0.{weight:03}").bytes());
        }
    }
    Some(text.into())
}

fn lower_case(text: &[u8]) -> impl Iterator<Item = u8> {
    text.iter().map(u8::to_ascii_lowercase)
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
