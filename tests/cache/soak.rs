//! Every feature at once on 16 threads. `SOAK_SECONDS=600` runs it for that long.

use std::env::{self, VarError};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};
use std::{mem, panic, thread};

use fastrand::Rng;
use futures_lite::future::{block_on, poll_once};
use sharded_lfu::RemovalCause::Rejected;
use sharded_lfu::{Admission, Clock, Compute, InsertError, ManualClock, Reader, ShardedLfu};

use crate::support::*;

const THREADS: usize = 16;
const CALLS_PER_ROUND: usize = 400;
const KEYS: usize = 600;
const CAPACITY: usize = 1_000;

#[derive(Default)]
struct Ledger {
    created: AtomicU64,
    dropped: AtomicU64,
    notices: AtomicU64,
    /// Values that were written, and dropped with no notice.
    unreported: AtomicU64,
    /// Rejections that have no notice, because `try_insert` or `insert_pinned` returned the value.
    handed_back: AtomicU64,
    /// Values that `update` made and the cache then rejected. Each was counted as an insert before.
    rejected_updates: AtomicU64,
}

struct Token {
    key: usize,
    weight: usize,
    is_owed_a_notice: bool,
    is_from_update: bool,
    has_had_notice: AtomicBool,
    /// Set once its write has returned, to no earlier than its real deadline.
    expired_by: OnceLock<Duration>,
    ledger: Arc<Ledger>,
}

impl Drop for Token {
    fn drop(&mut self) {
        self.ledger.dropped.fetch_add(1, SeqCst);
        if self.is_owed_a_notice && !self.has_had_notice.load(SeqCst) {
            self.ledger.unreported.fetch_add(1, SeqCst);
        }
    }
}

type Tokens = ShardedLfu<usize, Arc<Token>>;

struct Soak {
    cache: Arc<Tokens>,
    clock: ManualClock,
    ledger: Arc<Ledger>,
    is_guarded: [AtomicBool; KEYS],
    has_thread_local_reads: bool,
}

impl Soak {
    fn new(setup: Setup, has_thread_local_reads: bool) -> Self {
        let (clock, ledger) = (ManualClock::new(), Arc::<Ledger>::default());
        let cache = Arc::new_cyclic(|cache: &Weak<Tokens>| {
            let cache = cache.clone();
            let mut builder = setup.builder(CAPACITY);
            if setup.shards == 3 || setup.shards == 16 {
                builder =
                    builder.miss_cost(|key, token: &Arc<Token>| (key % 5 * token.weight) as u64);
            }
            if has_thread_local_reads {
                builder = builder.thread_local_reads();
            }
            builder
                .weigher(|_, token: &Arc<Token>| token.weight)
                .admission(if setup.shards == 3 { Admission::Earned } else { Admission::Always })
                .clock(clock.clone())
                .time_to_live(secs(60))
                .time_to_idle(secs(30))
                .refresh_after(secs(5))
                .expire_after(|key: &usize, _| key.is_multiple_of(7).then_some(secs(10)))
                .removal_listener(move |key, token, cause| {
                    assert!(!token.has_had_notice.swap(true, SeqCst), "a second notice came");
                    token.ledger.notices.fetch_add(1, SeqCst);
                    let is_rejected_update = token.is_from_update && cause == Rejected;
                    token.ledger.rejected_updates.fetch_add(is_rejected_update.into(), SeqCst);
                    let successor = cache.upgrade().unwrap().peek(key);
                    assert!(successor.is_none_or(|it| !Arc::ptr_eq(&it, token)), "it has not left");
                })
                .build()
        });
        Self {
            cache,
            clock,
            ledger,
            is_guarded: [const { AtomicBool::new(false) }; KEYS],
            has_thread_local_reads,
        }
    }

    fn token(&self, key: usize, weight: usize, is_owed_a_notice: bool) -> Arc<Token> {
        self.ledger.created.fetch_add(1, SeqCst);
        Arc::new(Token {
            key,
            weight,
            is_owed_a_notice,
            is_from_update: false,
            has_had_notice: AtomicBool::new(false),
            expired_by: OnceLock::new(),
            ledger: Arc::clone(&self.ledger),
        })
    }

    /// Makes a random call, and returns the value that it got for `key`.
    fn call(
        &self,
        reader: &mut Reader<'_, usize, Arc<Token>>,
        key: usize,
        rng: &mut Rng,
    ) -> Option<Arc<Token>> {
        let cache = &*self.cache;
        let weight = if rng.u8(..) == 0 { rng.usize(..CAPACITY * 5 / 4) } else { rng.usize(..8) };
        let written = || self.token(key, weight, true);
        let offered = || self.token(key, weight, false);
        let slow_load = || {
            thread::yield_now();
            offered()
        };
        match rng.u8(..116) {
            0..10 => (0..rng.u8(1..16)).fold(None, |_, _| cache.get(&key)),
            10..24 => (0..8).fold(None, |_, _| reader.get(&key)),
            24..26 => cache.compute(key, |_| Compute::Update(written())),
            26..30 => {
                match cache.lookup(&key).reload_if(|token| token.weight == 0).get_or_guard() {
                    Ok(token) => Some(token),
                    Err(guard) if weight == 1 => guard.remove(),
                    Err(guard) => {
                        guard.insert(slow_load());
                        None
                    }
                }
            }
            30..45 => cache.insert(key, written()),
            45..55 => {
                let (token, ttl) = (written(), Duration::from_millis(rng.u64(..20) * 500));
                let replaced = cache.insert_with_ttl(key, Arc::clone(&token), ttl);
                token.expired_by.set(self.clock.now() + ttl).unwrap();
                replaced
            }
            55..60 => {
                self.count_handed_back(cache.try_insert(key, offered()));
                None
            }
            60..65 => cache.compute(key, |old| match old {
                Some(old) if old.weight == weight => Compute::Remove,
                _ => Compute::Put(written()),
            }),
            65..70 => cache.remove(&key),
            70..80 => Some(cache.get_or_insert_with(&key, slow_load)),
            80..85 => Some(block_on(cache.get_or_insert_async(&key, paused(offered())))),
            85..88 => block_on(poll_once(cache.get_or_insert_async(&key, paused(offered())))),
            88..91 => cache.try_get_or_insert_with(&key, || Err(slow_load().weight)).ok(),
            91 => {
                let quiet_panic = || panic::resume_unwind(Box::new(()));
                panic::catch_unwind(|| cache.get_or_insert_with(&key, quiet_panic))
                    .inspect_err(|payload| assert!(payload.is::<()>(), "the cache panicked"))
                    .ok()
            }
            92..99 => {
                self.clock.advance(Duration::from_micros(rng.u64(..400_000)));
                None
            }
            99..102 => {
                self.count_handed_back(cache.insert_pinned(key, offered()));
                None
            }
            102..104 => cache.pin(&key).then(|| cache.peek(&key))?,
            104..108 => cache.unpin(&key).then(|| cache.peek(&key))?,
            108..112 => cache.update(&key, |token| {
                let mut new = written();
                Arc::get_mut(&mut new).unwrap().is_from_update = true;
                // The new token takes over the notice that the old one is owed.
                assert!(
                    !token.has_had_notice.swap(true, SeqCst),
                    "a value that had left was changed"
                );
                mem::replace(token, new)
            }),
            112..115 => self.change_under_guard(key, slow_load),
            _ => {
                self.sweep(rng);
                None
            }
        }
    }

    fn count_handed_back(&self, outcome: Result<(), InsertError<usize, Arc<Token>>>) {
        if !matches!(outcome, Ok(()) | Err(InsertError::Occupied { .. })) {
            self.ledger.handed_back.fetch_add(1, SeqCst);
        }
    }

    fn change_under_guard(&self, key: usize, load: impl Fn() -> Arc<Token>) -> Option<Arc<Token>> {
        let guard = block_on(self.cache.lookup(&key).guard_async());
        assert!(!self.is_guarded[key].swap(true, SeqCst), "two callers held an exclusive guard");
        let (current, new) = (guard.current(), load());
        self.is_guarded[key].store(false, SeqCst);
        guard.insert(new);
        current
    }

    fn sweep(&self, rng: &mut Rng) {
        let cache = &*self.cache;
        match rng.u8(..20) {
            0 => cache.clear(),
            1 => cache.retain(|_, _| rng.u8(..8) > 0),
            2 => cache.retain_keys(|key| key % 8 > 0),
            3..8 => cache.set_capacity(rng.usize(..=CAPACITY)),
            8..11 => _ = cache.purge_expired(),
            11..14 => assert!(cache.pop_lfu().is_none_or(|(key, token)| token.key == key)),
            14..17 => assert!(cache.hottest(5).is_sorted_by(|a, b| a.2 >= b.2)),
            _ => assert!(sorted(cache.iter().map(|(key, _)| key)).is_sorted_by(|a, b| a < b)),
        }
    }

    fn run_round(&self, round: usize) {
        on_threads(THREADS, |thread| {
            let mut rng = Rng::with_seed((round * THREADS + thread) as u64);
            let mut reader = self.cache.reader();
            for _ in 0..CALLS_PER_ROUND {
                let (key, began) = (rng.usize(..KEYS) >> rng.u8(..8), self.clock.now());
                if let Some(token) = self.call(&mut reader, key, &mut rng) {
                    assert_eq!(token.key, key);
                    assert!(token.expired_by.get().is_none_or(|&by| began < by), "it had expired");
                }
                assert!(self.cache.weight() <= CAPACITY);
            }
        });
    }

    /// Every value that was stored or rejected is still held, or has had its notice and is gone.
    fn audit(&self) {
        let (cache, ledger) = (&self.cache, &self.ledger);
        if self.has_thread_local_reads {
            // The threads have ended, and left copies of values that have gone.
            cache.purge_expired();
        }
        cache.assert_invariants();
        let (stats, held) = (cache.stats(), cache.len() as u64);
        let accounted = held + ledger.notices.load(SeqCst) + ledger.handed_back.load(SeqCst);
        let written = stats.inserts + stats.rejections - ledger.rejected_updates.load(SeqCst);
        assert_eq!(written, accounted);
        assert_eq!(ledger.created.load(SeqCst) - ledger.dropped.load(SeqCst), held);
        assert_eq!(ledger.unreported.load(SeqCst), 0);
    }
}

fn soak_time() -> Duration {
    match env::var("SOAK_SECONDS") {
        Err(VarError::NotPresent) => Duration::ZERO,
        text => secs(text.unwrap().parse().expect("SOAK_SECONDS must be a whole number")),
    }
}

#[test]
fn every_value_is_accounted_for_when_all_features_run_at_once() {
    soak(false);
}

#[test]
fn every_value_is_accounted_for_with_thread_local_reads_too() {
    soak(true);
}

fn soak(has_thread_local_reads: bool) {
    let mut setups = 0;
    for_each_setup(|_| setups += 1);
    let time_for_each = soak_time() / setups;
    for_each_setup(|setup| {
        let (soak, started) = (Soak::new(setup, has_thread_local_reads), Instant::now());
        for round in (0..).take_while(|&round| round < 2 || started.elapsed() < time_for_each) {
            soak.run_round(round);
            soak.audit();
        }
        println!("{:?}", soak.cache.stats());
        soak.cache.clear();
        soak.audit();
        assert_eq!(soak.cache.weight(), 0);
    });
}
