//! Where each server's access log has the request and the response's size.

use super::http_log::is_request_line;
use super::key_kind::is_status;
use super::lines::{Lines, trim};
use super::text::parse;
use super::words::words;

#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    /// The common and combined formats of Apache, nginx and `varnishncsa`.
    Common,
    /// The default formats of Envoy and Istio.
    Envoy,
    S3,
    HaProxy,
    /// Amazon's application and classic load balancers.
    LoadBalancer,
    Squid,
    /// Any other format with a request line in quotes.
    Custom,
}

pub struct Entry<'a> {
    /// The method and the target, and perhaps the protocol.
    pub request: &'a [u8],
    /// `None` where the format is not known well enough to find it.
    pub size: Option<&'a [u8]>,
}

impl Dialect {
    /// The dialect of the first lines, if they are an access log.
    pub fn of(lines: &Lines) -> Option<Self> {
        use Dialect::{Common, Custom, Envoy, HaProxy, LoadBalancer, S3, Squid};
        // Envoy comes first because its `-` for no flags passes for a size in the common format.
        [Envoy, Common, S3, HaProxy, LoadBalancer, Squid, Custom].into_iter().find(|dialect| {
            let entries = lines.head().filter_map(|line| dialect.parse(trim(&line.text))).count();
            entries * 2 > lines.head().len() || (dialect.opens_with_messages() && entries > 0)
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Common => "a common or combined log",
            Self::Envoy => "Envoy's access log",
            Self::S3 => "an S3 access log",
            Self::HaProxy => "HAProxy's HTTP log",
            Self::LoadBalancer => "the log of an AWS load balancer",
            Self::Squid => "Squid's native log",
            Self::Custom => "a log with a request line in quotes",
        }
    }

    pub fn pattern(self) -> &'static str {
        match self {
            Self::Common => "host ident user [time] \"request\" status bytes",
            Self::Envoy => "[time] \"request\" status flags ... received sent duration",
            Self::S3 => "owner bucket [time] ... operation key \"request\" status error bytes",
            Self::HaProxy => "... timers status bytes ... \"request\"",
            Self::LoadBalancer => "... status status received sent \"request\"",
            Self::Squid => "time elapsed client result/status bytes method URL",
            Self::Custom => "... \"request\" ...",
        }
    }

    /// Whether the server writes other things than requests to this log.
    pub fn has_messages(self) -> bool {
        self.opens_with_messages() || self == Self::Custom
    }

    /// Whether the server's messages at start-up may outnumber the requests in the first lines.
    pub fn opens_with_messages(self) -> bool {
        matches!(self, Self::Envoy | Self::HaProxy)
    }

    pub fn is_message(self, line: &[u8]) -> bool {
        self.has_messages() && self.parse(line).is_none()
    }

    pub fn parse(self, line: &[u8]) -> Option<Entry<'_>> {
        let (request, size) = match self {
            Self::Common => common(line)?,
            Self::Envoy => envoy(line)?,
            Self::S3 => s3(line)?,
            Self::HaProxy => haproxy(line)?,
            Self::LoadBalancer => load_balancer(line)?,
            Self::Squid => squid(line)?,
            Self::Custom => return Some(Entry { request: quoted_request(line)?, size: None }),
        };
        is_count(size).then_some(Entry { request, size: Some(size) })
    }
}

type RequestAndSize<'a> = Option<(&'a [u8], &'a [u8])>;

fn common(line: &[u8]) -> RequestAndSize<'_> {
    let (request, rest) = request_after_time(line)?;
    let mut fields = fields(rest);
    fields.next().filter(|status| is_count(status))?;
    Some((request, fields.next()?))
}

/// Whether a line that passes for the common format may have its size in another field. Custom
/// formats often begin as the common one does, and then have other numbers or another order.
pub fn has_doubtful_size(line: &[u8]) -> bool {
    request_after_time(line).is_some_and(|(_, rest)| {
        let mut fields = fields(rest);
        !fields.next().is_some_and(is_status) || fields.nth(1).and_then(parse::<u64>).is_some()
    })
}

fn envoy(line: &[u8]) -> RequestAndSize<'_> {
    split_once(line.strip_prefix(b"[")?, b"]").filter(|(time, _)| time.ends_with(b"Z"))?;
    let (request, rest) = request_after_time(line)?;
    let is_number = |word: &&[u8]| parse::<u64>(word).is_some();
    let mut words = words(rest);
    words.next().filter(is_number)?;
    words.next().filter(|flags| !is_number(flags))?;
    // Istio puts details of the response between the flags and the bytes received.
    words.find(is_number)?;
    let sent = words.next()?;
    words.next().filter(|duration| is_count(duration))?;
    Some((request, sent))
}

/// The quoted text that follows a time in brackets, and the rest of the line.
fn request_after_time(line: &[u8]) -> Option<(&[u8], &[u8])> {
    split_at_closing_quote(split_once(line, b"] \"")?.1)
}

fn s3(line: &[u8]) -> RequestAndSize<'_> {
    // After the time come the client, the requester, the request's id, the operation and the key.
    let mut after_time = split_once(line, b"] ")?.1.splitn(6, |&byte| byte == b' ');
    let is_operation = |name: &&[u8]| name.contains(&b'.') && name[0].is_ascii_uppercase();
    after_time.nth(3).filter(is_operation)?;
    let (request, rest) = match after_time.nth(1)? {
        [b'"', quoted @ ..] => split_at_closing_quote(quoted)?,
        // What S3 does by itself, such as expiring an object, has `-` for a request.
        bare => split_once(bare, b" ")?,
    };
    let mut fields = fields(rest);
    fields.next().filter(|status| is_count(status))?;
    Some((request, fields.nth(1)?))
}

fn haproxy(line: &[u8]) -> RequestAndSize<'_> {
    let (front, quoted) = split_once(line, b" \"")?;
    let are_timers = |field: &[u8]| {
        let timers = field.split(|&byte| byte == b'/');
        timers.clone().count() == 5 && timers.clone().all(|timer| parse::<i64>(timer).is_some())
    };
    let mut after_timers = fields(front).skip_while(|field| !are_timers(field)).skip(1);
    after_timers.next().filter(|status| parse::<i16>(status).is_some())?;
    // HAProxy cuts a long request short, and the closing quote goes with the rest.
    let request = split_at_closing_quote(quoted).map_or(quoted, |(request, _)| request);
    Some((request, after_timers.next()?))
}

fn load_balancer(line: &[u8]) -> RequestAndSize<'_> {
    let (front, quoted) = split_once(line, b" \"")?;
    let front = Vec::from_iter(fields(front));
    // An application load balancer puts the protocol before the classic one's eleven fields.
    let classic = if front.len() == 12 { &front[1..] } else { &front[..] };
    let [time, _name, _client, _target, numbers @ ..] = classic else { return None };
    let is_number = |field: &&[u8]| *field == b"-" || parse::<f64>(field).is_some();
    if !time.ends_with(b"Z") || numbers.len() != 7 || !numbers.iter().all(is_number) {
        return None;
    }
    Some((split_at_closing_quote(quoted)?.0, numbers[6]))
}

fn squid(line: &[u8]) -> RequestAndSize<'_> {
    let mut front = fields(line);
    parse::<f64>(front.next()?)?;
    let result = front.nth(2).filter(|result| result[0].is_ascii_uppercase())?;
    split_once(result, b"/").filter(|(_, status)| is_count(status))?;
    let (size, rest) = split_once(split_once(line, result)?.1.trim_ascii_start(), b" ")?;
    let (method, after_method) = split_once(rest, b" ")?;
    let url = fields(after_method).next()?;
    Some((&rest[..method.len() + 1 + url.len()], size))
}

fn quoted_request(line: &[u8]) -> Option<&[u8]> {
    // After a comma and a space the quote opens a cell of a CSV file.
    let opens = |&at: &usize| at == 0 || (line[at - 1] == b' ' && !line[..at].ends_with(b", "));
    let quotes = (0..line.len()).filter(|&at| line[at] == b'"').filter(opens);
    let quoted = quotes.filter_map(|at| split_at_closing_quote(&line[at + 1..]));
    quoted.map(|(text, _)| text).find(|text| is_request_line(text))
}

fn is_count(field: &[u8]) -> bool {
    field == b"-" || parse::<u64>(field).is_some()
}

fn fields(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|field| !field.is_empty())
}

fn split_once<'a>(text: &'a [u8], mark: &[u8]) -> Option<(&'a [u8], &'a [u8])> {
    let at = text.windows(mark.len()).position(|window| window == mark)?;
    Some((&text[..at], &text[at + mark.len()..]))
}

/// Apache writes a quote inside the request as `\"`, and older servers leave it bare.
fn split_at_closing_quote(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut at = 0;
    loop {
        match text.get(at..)? {
            [b'"'] | [b'"', b' ', ..] => return Some((&text[..at], &text[at + 1..])),
            [b'\\', ..] => at += 2,
            _ => at += 1,
        }
    }
}
