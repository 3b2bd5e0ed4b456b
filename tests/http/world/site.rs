//! An origin whose pages say whom they are for, and which fails in every way that it can.

use std::collections::HashMap;
use std::io;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use bytes::Bytes;
use futures_lite::stream;
use http::request::Parts;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::plan::Plan;
use crate::rig::field;
use crate::simulation::{Dice, Health};

/// A body comes in this many parts.
pub const PARTS: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Page {
    Public,
    Translated,
    Eventual,
    /// Private for those who are signed in, and shared among the others.
    Home,
    /// Per user, with `max-age=0` and one `ETag` for all of them.
    Inbox,
    /// Per user, with no word about caching.
    Silent,
    Download,
    Ticket,
}

impl Page {
    pub const ALL: [Self; 8] = {
        use Page::*;
        [Public, Translated, Eventual, Home, Inbox, Silent, Download, Ticket]
    };

    pub fn path(self) -> String {
        format!("/{self:?}/page")
    }

    fn size(self) -> usize {
        if self == Self::Download { 20_000 } else { 1000 }
    }

    fn cache_control(self, is_signed_in: bool) -> Option<&'static str> {
        Some(match self {
            Self::Home if is_signed_in => "private",
            Self::Public | Self::Home | Self::Download => "max-age=5, stale-if-error=3600",
            Self::Translated => "public, max-age=5",
            Self::Eventual => "s-maxage=3, stale-while-revalidate=20",
            Self::Inbox => "max-age=0",
            Self::Ticket => "no-store",
            Self::Silent => return None,
        })
    }

    /// All that the page shows of a request.
    pub fn addressee(self, request: &Parts) -> String {
        let field = |name| field(&request.headers, name);
        let own = match self {
            // Like many origins, it reads one spelling only.
            Self::Translated => (field("accept-language") == "de").to_string(),
            Self::Home => field("cookie"),
            Self::Inbox | Self::Silent | Self::Ticket => field("cookie") + &field("authorization"),
            _ => String::new(),
        };
        let tenant = request.extensions.get::<Visit>().unwrap().tenant;
        format!("{self:?} {tenant} {} {own}", field("x-forwarded-host"))
    }

    pub fn text(self, version: u32, addressee: &str) -> String {
        let line = format!("{version}|{addressee}\n");
        line.repeat(self.size() / line.len())
    }
}

/// What outer middleware knows of a request.
#[derive(Clone, Copy)]
pub struct Visit {
    pub id: u32,
    pub page: Page,
    pub tenant: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Error,
    Status(u16),
    Panic,
    Hang,
    BodyBreaks,
    BodyPanics,
    BodyStalls,
}

impl Fault {
    pub const ALL: [Self; 8] = {
        use Fault::*;
        [Error, Status(500), Status(503), Panic, Hang, BodyBreaks, BodyPanics, BodyStalls]
    };
}

/// How long a hang or a stall lasts before it becomes an error.
pub const HANG: Duration = Duration::from_secs(50);

pub struct Call {
    pub visit: Visit,
    /// Whether it failed, or was slow enough to time out.
    pub is_troubled: bool,
}

pub struct Site {
    plan: Plan,
    began: Instant,
    dice: Mutex<Dice>,
    pub versions: Mutex<HashMap<Page, u32>>,
    pub calls: Mutex<Vec<Call>>,
    /// It strikes every call, whatever the plan says.
    pub fault: Mutex<Option<Fault>>,
}

/// The statuses that a request's own headers and spelling draw. The origin gives the first.
pub fn refusals(request: &Parts) -> impl Iterator<Item = u16> {
    let is_canonical = request.headers["host"] == "a.test" && request.uri.query() != Some("utm");
    let drawn = field(&request.headers, "x-draw").parse().ok();
    drawn.into_iter().chain((!is_canonical).then_some(301))
}

impl Site {
    pub fn new(plan: Plan, dice: Dice) -> Arc<Self> {
        let versions = Mutex::new(HashMap::from(Page::ALL.map(|page| (page, 0))));
        let (began, dice) = (Instant::now(), Mutex::new(dice));
        Arc::new(Self { plan, began, dice, versions, calls: Mutex::default(), fault: None.into() })
    }

    /// A call's fault, how many times slower than usual it is, and the part at which a body fails.
    fn roll(&self) -> (Option<Fault>, u32, u32) {
        let (mut dice, forced) = (self.dice.lock(), *self.fault.lock());
        let (fault, slowness) = match self.plan.phases.at(self.began.elapsed()).0 {
            Health::Healthy => (forced, 1),
            Health::Slow(times) => (None, times),
            Health::Failing => (dice.maybe(70, |dice| dice.pick(&Fault::ALL)), dice.pick(&[1, 30])),
            Health::Hung => (Some(dice.pick(&[Fault::Hang, Fault::BodyStalls])), 1),
        };
        (fault, slowness, dice.roll(0..=PARTS - 1))
    }

    pub async fn answer(self: Arc<Self>, request: Request) -> io::Result<Response> {
        let request = request.into_parts().0;
        let visit = *request.extensions.get::<Visit>().unwrap();
        let (page, (fault, slowness, failing_part)) = (visit.page, self.roll());
        let (version, latency) = (self.versions.lock()[&page], self.plan.latency * slowness);
        let is_troubled = fault.is_some() || latency >= self.plan.timeout;
        self.calls.lock().push(Call { visit, is_troubled });
        sleep(if fault == Some(Fault::Hang) { HANG } else { latency }).await;

        // A blanket layer gives errors and redirects a lifetime too.
        let refuse = |status: u16| {
            let response = Response::builder().status(status).header("cache-control", "max-age=5");
            Ok(response.body(Body::empty()).unwrap())
        };
        match (fault, refusals(&request).next()) {
            (Some(Fault::Error | Fault::Hang), _) => return Err(io::Error::other("down")),
            (Some(Fault::Panic), _) => resume_unwind(Box::new("a bug in the handler")),
            (Some(Fault::Status(status)), _) | (_, Some(status)) => return refuse(status),
            _ => {}
        }
        let etag = format!("\"{version}\"");
        let mut response = Response::builder().header("surrogate-key", format!("all {page:?}"));
        for (name, value) in [
            ("cache-control", page.cache_control(request.headers.contains_key("cookie"))),
            ("etag", self.plan.has_etags.then_some(&*etag)),
            ("vary", (page == Page::Translated).then_some("accept-language")),
            ("vary", (page == Page::Home).then_some("cookie")),
        ] {
            response = value.into_iter().fold(response, |response, v| response.header(name, v));
        }
        if field(&request.headers, "if-none-match") == etag && self.plan.has_etags {
            return Ok(response.status(304).body(Body::empty()).unwrap());
        }
        let text = Bytes::from(page.text(version, &page.addressee(&request)));
        if self.plan.states_lengths {
            response = response.header("content-length", text.len());
        }
        let count = if request.method == "HEAD" { 0 } else { PARTS };
        let parts = stream::unfold(0, move |part| {
            let bound = |part| text.len() * part as usize / PARTS as usize;
            let data = (part < count).then(|| text.slice(bound(part)..bound(part + 1)));
            async move {
                let (data, fault) = (data?, fault.filter(|_| part == failing_part));
                sleep(if fault == Some(Fault::BodyStalls) { HANG } else { latency }).await;
                match fault {
                    Some(Fault::BodyPanics) => resume_unwind(Box::new("a bug in the body")),
                    Some(_) => Some((Err(io::Error::other("broken")), count)),
                    None => Some((Ok(data), part + 1)),
                }
            }
        });
        // Compression polls a body once more after its end.
        Ok(response.body(Body::from_stream(stream::StreamExt::fuse(parts))).unwrap())
    }
}
