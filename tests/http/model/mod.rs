//! Every answer through the cache is one that the uncached app could have given to that same
//! request: now, or in a version recent enough for the page's `Cache-Control`.

mod app;

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use axum::Router;
use bytes::Bytes;
use fastrand::Rng;
use flate2::read::GzDecoder;
use http::Response;
use sharded_lfu::ManualClock;
use sharded_lfu::http::{CacheLayer, CacheStats};
use tokio::task::JoinSet;

use self::app::{DOWN, MIDDLEWARE, PAGES, Page, SLOW, SLOW_ANSWER, VERSIONS};
use crate::middleware::send;
use crate::rig::{cache_status, field};

/// A multiple of the eight ways to place the middleware.
const SEEDS: u64 = 48;
const STEPS: usize = 100;

/// For each field, the chance that a request has it, and its values.
const FIELDS: [(f32, &str, &[&str]); 8] = [
    (0.5, "accept-encoding", &["gzip", "GZIP;q=1", "gzip, br", "br,gzip", "gzip;q=0"]),
    (0.3, "accept-language", &["en, fr", "EN,fr", "fr, en"]),
    (0.2, "origin", &["http://a.test", "http://b.test"]),
    (0.2, "cookie", &["ada", "bob"]),
    (0.1, "authorization", &["ada", "bob"]),
    (0.15, "cache-control", &["no-cache", "max-age=0"]),
    (0.2, "if-none-match", &["\"0\"", "\"1\"", "\"2\"", "\"3\""]),
    (0.2, "range", &["bytes=0-", "bytes=0-", "bytes=5-20", "bytes=-9", "bytes=999-"]),
];

/// What a client can tell of a response, leaving out what a cache may add.
#[derive(Debug, PartialEq)]
struct Seen {
    status: u16,
    fields: Vec<String>,
    body: String,
}

impl Seen {
    fn of(response: &Response<Bytes>, method: &str) -> Self {
        let (status, headers) = (response.status().as_u16(), response.headers());
        let compared: &[&str] = match status {
            200 | 206 => &["etag", "cache-control", "content-encoding", "content-range"],
            304 => &["etag", "content-encoding"],
            _ => &["content-range"],
        };
        let mut fields = Vec::from_iter(compared.iter().map(|name| field(headers, name)));
        if status != 408 {
            fields.push(field(headers, "access-control-allow-origin"));
        }
        if status == 200 {
            fields.extend(["vary", "content-type"].map(|name| field(headers, name)));
        }
        let mut body = String::new();
        if method == "GET" && headers.contains_key("content-encoding") {
            GzDecoder::new(&response.body()[..]).read_to_string(&mut body).unwrap();
        } else if method == "GET" {
            body = String::from_utf8(response.body().to_vec()).unwrap();
        }
        Self { status, fields, body }
    }
}

struct World {
    seed: u64,
    rng: Rng,
    layer: CacheLayer,
    cached: Router,
    /// The same stack without the cache, for each state of the app.
    uncached: Vec<Router>,
    state: Arc<AtomicUsize>,
    clock: ManualClock,
    now: u64,
    /// A pause between attempts can outlast the outage.
    longest_pause_ends: u64,
    version: usize,
    /// When each earlier version was last current, unless there has been a purge since.
    ended: [Option<u64>; VERSIONS],
}

impl World {
    /// Bit `n` of the seed puts middleware `n` outside the cache.
    fn new(seed: u64, states: &[Router]) -> Self {
        let (mut rng, clock, state) = (Rng::with_seed(seed), ManualClock::new(), Arc::default());
        let layer = CacheLayer::builder(rng.choice([20_000, 1 << 20]).unwrap())
            .max_body_size(rng.choice([150, 1000, 1000]).unwrap())
            .max_variants(rng.choice([2, 16]).unwrap())
            .ignore_reloads(rng.bool())
            .clock(clock.clone())
            .build();
        let wrap = |app, side| {
            let layers = MIDDLEWARE.iter().enumerate().filter(|(bit, _)| seed >> bit & 1 == side);
            layers.fold(app, |app, (_, add)| add(app))
        };
        let cached = wrap(wrap(app::switched(states, &state), 0).layer(layer.clone()), 1);
        let pinned = |state| app::switched(states, &Arc::new(AtomicUsize::new(state)));
        let uncached = (0..states.len()).map(|state| wrap(wrap(pinned(state), 0), 1)).collect();
        let ended = [None; VERSIONS];
        Self {
            seed,
            rng,
            layer,
            cached,
            uncached,
            state,
            clock,
            now: 0,
            longest_pause_ends: 0,
            version: 0,
            ended,
        }
    }

    async fn step(&mut self, pages: &[&'static Page]) {
        match self.rng.u8(..40) {
            0..5 => {
                let seconds = self.rng.choice([1, 10, 31, 61]).unwrap();
                self.now += seconds;
                self.clock.advance(Duration::from_secs(seconds));
            }
            5..7 => {
                self.ended[self.version] = Some(self.now);
                self.version = self.rng.usize(..VERSIONS);
                self.recover().await;
            }
            7 => self.state.store(self.rng.choice([DOWN, SLOW]).unwrap(), SeqCst),
            8..10 => self.recover().await,
            10 if self.rng.bool() => {
                self.layer.handle().purge_all();
                self.ended = [None; VERSIONS];
            }
            _ => {
                let page = pages[self.rng.usize(..pages.len())];
                self.ask_at_once(page).await;
            }
        }
    }

    async fn recover(&mut self) {
        // Lets the requests that are stuck in the outage end.
        tokio::time::sleep(2 * SLOW_ANSWER).await;
        if self.state.swap(self.version, SeqCst) >= VERSIONS {
            self.longest_pause_ends = self.now + 30;
        }
    }

    async fn ask_at_once(&mut self, page: &'static Page) {
        let mut clients = JoinSet::new();
        for _ in 0..self.rng.usize(1..=3) {
            let method = if self.rng.u8(..8) == 0 { "HEAD" } else { "GET" };
            let mut lines = Vec::new();
            for (chance, name, values) in FIELDS {
                if self.rng.f32() < chance {
                    lines.push(format!("{name}: {}", self.rng.choice(values).unwrap()));
                }
            }
            let app = self.cached.clone();
            clients.spawn(async move {
                let borrowed = Vec::from_iter(lines.iter().map(String::as_str));
                let response = send(&app, method, page.path, &borrowed).await;
                (method, lines, response)
            });
        }
        for (method, lines, response) in clients.join_all().await {
            let lines = Vec::from_iter(lines.iter().map(String::as_str));
            self.check(page, method, &lines, &response).await;
        }
    }

    async fn check(&self, page: &Page, method: &str, lines: &[&str], response: &Response<Bytes>) {
        let state = self.state.load(SeqCst);
        let is_outage = state >= VERSIONS || self.now < self.longest_pause_ends;
        let max_age = page.max_age[usize::from(is_outage)];
        let candidates = (0..VERSIONS).filter(|&version| {
            let ended = if version == self.version { Some(self.now) } else { self.ended[version] };
            ended.is_some_and(|at| self.now - at < max_age)
        });
        let (seen, mut possible) = (Seen::of(response, method), Vec::new());
        for state in [state].into_iter().chain(candidates) {
            // A `HEAD` may have the headers of a `GET`, even where the app's own lacks some.
            for asked_as in [method, "GET"] {
                let uncached = send(&self.uncached[state], asked_as, page.path, lines).await;
                possible.push(Seen::of(&uncached, method));
                if possible.last() == Some(&seen) {
                    return;
                }
            }
        }
        let (seed, path, how) = (self.seed, page.path, cache_status(response));
        panic!("seed {seed}: {method} {path} {lines:?}\n{how}: {seen:?}\nis none of {possible:#?}");
    }
}

#[tokio::test(start_paused = true)]
async fn every_answer_is_one_that_the_uncached_app_could_have_given() {
    let folder = tempfile::tempdir().unwrap();
    let (states, mut all_stats) = (app::states(folder.path()), Vec::new());
    for seed in 0..SEEDS {
        let mut world = World::new(seed, &states);
        // Few pages, so that requests meet.
        let pages = [&PAGES[0], &PAGES[1 + seed as usize % (PAGES.len() - 1)]];
        for _ in 0..STEPS {
            world.step(&pages).await;
        }
        all_stats.push(world.layer.handle().stats());
    }
    let paths: [fn(&CacheStats) -> u64; 4] =
        [|s| s.hits, |s| s.coalesced, |s| s.revalidated, |s| s.stale];
    let totals = paths.map(|count| all_stats.iter().map(count).sum::<u64>());
    assert!(totals.iter().all(|&total| total >= 20), "a path is hardly tried: {totals:?}");
}
