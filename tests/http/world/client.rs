//! Clients, and what each may expect of its answer.

use std::io::Read;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use flate2::read::GzDecoder;
use futures_lite::FutureExt;
use http::request::Parts;
use http::{Request, response};
use http_body_util::BodyExt;
use tokio::time::{Instant, sleep};
use tower::ServiceExt;

use super::World;
use super::plan::Compression;
use super::site::{PARTS, Page, Visit, refusals};
use crate::rig::{field, request};
use crate::simulation::{Dice, check};

/// For each field, the chance in a hundred that a request has it, and its values.
const FIELDS: [(u32, &str, &[&str]); 9] = [
    (30, "cookie", &["session=ada", "session=bob"]),
    (10, "authorization", &["ada", "bob"]),
    (15, "accept-encoding", &["gzip", "GZIP;q=1"]),
    (40, "accept-language", &["de", "de", "DE", "de;q=1.0", "fr"]),
    (20, "cache-control", &["no-cache", "max-stale", "stale-if-error=999", "max-age=1"]),
    (10, "if-none-match", &["\"0\"", "\"1\""]),
    (10, "range", &["bytes=0-"]),
    (5, "x-forwarded-host", &["evil.test"]),
    (8, "x-draw", &["400", "403", "500", "502"]),
];

#[derive(Clone, Debug)]
pub struct Client {
    pub page: Page,
    pub tenant: &'static str,
    pub method: &'static str,
    pub query: &'static str,
    pub lines: Vec<String>,
    /// How long it rests before each read of the body.
    pub pause: Duration,
}

/// What a client that stayed to the end has seen.
#[derive(PartialEq)]
pub enum Seen {
    Page,
    Refusal,
    Failure,
}

impl Client {
    pub fn anonymous(page: Page, query: &'static str) -> Self {
        let lines = vec!["host: a.test".to_owned()];
        Self { page, tenant: "one", method: "GET", query, lines, pause: Duration::ZERO }
    }

    pub fn random(world: &World, dice: &mut Dice) -> Self {
        let host = dice.maybe(10, |dice| dice.pick(&["A.test", "a.test:80", "a.test:"]));
        let mut lines = vec![format!("host: {}", host.unwrap_or("a.test"))];
        for (chance, name, values) in FIELDS {
            lines.extend(dice.maybe(chance, |dice| format!("{name}: {}", dice.pick(values))));
        }
        Self {
            page: dice.pick(&world.plan.pages),
            tenant: if world.plan.has_tenants { dice.pick(&["one", "two"]) } else { "one" },
            method: if dice.percent(8) { "HEAD" } else { "GET" },
            query: if dice.percent(5) { "?utm" } else { "" },
            lines,
            pause: Duration::from_secs(dice.pick(&[0, 0, 0, 0, 1, 20])),
        }
    }

    pub fn with(mut self, line: &str) -> Self {
        self.lines.push(line.to_owned());
        self
    }

    /// Sends the request, reads the answer, and checks it against the rules.
    pub async fn visit(self, world: Arc<World>, id: u32) -> Seen {
        let lines = Vec::from_iter(self.lines.iter().map(String::as_str));
        let mut asking = request(self.method, &(self.page.path() + self.query), &lines);
        asking.extensions_mut().insert(Visit { id, page: self.page, tenant: self.tenant });
        let asking = asking.into_parts().0;
        let (began, oldest) = (Instant::now(), world.purged.lock()[&self.page]);

        let call = world.app.clone().oneshot(Request::from_parts(asking.clone(), Body::empty()));
        let answer = AssertUnwindSafe(call).catch_unwind().await.ok().and_then(Result::ok);
        self.check_time(&world, began.elapsed());
        let (head, body) = answer.map(http::Response::into_parts).unzip();
        let read = async { read(body?, self.pause).await };
        let body = AssertUnwindSafe(read).catch_unwind().await.ok().flatten();

        let how =
            head.as_ref().map(|head| field(&head.headers, "cache-status")).unwrap_or_default();
        let status = head.as_ref().map(|head| head.status.as_u16());
        let calls = world.site.calls.lock();
        let mut own_calls = calls.iter().filter(|call| call.visit.id == id);
        let may_hide_range = world.plan.compression == Compression::Inside
            && asking.headers.contains_key("range")
            && self.page != Page::Ticket;
        let count = own_calls.clone().count();
        check!(count <= 1 + usize::from(may_hide_range), "rule 4: {count} calls for {self:?}");
        match (head, body, status) {
            (Some(head), Some(body), Some(200 | 206 | 304)) => {
                self.check_page(&asking, &head, &body, oldest);
                Seen::Page
            }
            (_, Some(_), Some(status)) if refusals(&asking).any(|own| own == status) => {
                Seen::Refusal
            }
            (.., Some(300..500)) => {
                check!(false, "rule 1: {status:?} ({how}) for {self:?}");
                Seen::Refusal
            }
            _ => {
                // The origin may give its error a lifetime, and a slow body is read as it arrives.
                let may_be_shared = status >= Some(500) || how.contains("collapsed");
                let is_excused = own_calls.any(|call| call.is_troubled)
                    || (may_be_shared && calls.iter().any(|call| call.is_troubled));
                check!(is_excused, "rule 2: {status:?} ({how}) failed for {self:?}");
                Seen::Failure
            }
        }
    }

    fn check_time(&self, world: &World, took: Duration) {
        let plan = &world.plan;
        let limit = if plan.phases.0.is_empty() && world.site.fault.lock().is_none() {
            // Two waits and its own fetches, however slow or impatient the other clients are.
            4 * (PARTS + 1) * plan.latency
        } else {
            2 * (plan.max_wait + plan.timeout)
        };
        check!(took <= limit, "rule 2: the headers took {took:?} for {self:?}");
    }

    fn check_page(&self, asking: &Parts, head: &response::Parts, body: &[u8], oldest: u32) {
        let how = field(&head.headers, "cache-status");
        if head.status == 304 {
            let etags = [field(&head.headers, "etag"), field(&asking.headers, "if-none-match")];
            return check!(etags[0] == etags[1], "rule 1: a 304 ({how}) for {self:?}");
        }
        if self.method == "HEAD" {
            return;
        }
        let mut text = String::new();
        if head.headers.contains_key("content-encoding") {
            let accepts = asking.headers.contains_key("accept-encoding");
            check!(accepts, "rule 1: gzip ({how}) for {self:?}");
            GzDecoder::new(body).read_to_string(&mut text).unwrap();
        } else {
            text = String::from_utf8(body.into()).unwrap();
        }
        let (version, addressee) = text.lines().next().unwrap().split_once('|').unwrap();
        let version = version.parse().unwrap();
        // An odd spelling of a language may be given the page of the usual one.
        let is_odd = field(&asking.headers, "accept-language").starts_with(['D', 'd']);
        let expected = self.page.addressee(asking);
        let is_own =
            addressee == expected || (is_odd && addressee == expected.replace("false", "true"));
        check!(is_own, "rule 1: the page of {addressee:?} ({how}) for {self:?}");
        check!(
            text == self.page.text(version, addressee),
            "rule 2: a torn body ({how}) for {self:?}"
        );
        check!(version >= oldest, "purged: version {version} of {oldest} ({how}) for {self:?}");
    }
}

/// `None` if the body fails.
async fn read(mut body: Body, pause: Duration) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        if !pause.is_zero() {
            sleep(pause).await;
        }
        let Some(frame) = body.frame().await else { return Some(bytes) };
        bytes.extend_from_slice(&frame.ok()?.into_data().unwrap());
    }
}
