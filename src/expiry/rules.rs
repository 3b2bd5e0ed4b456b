//! A cache's settings about time.

use std::time::Duration;

use super::lifetime::earliest;
use super::pacing::{self, Pacing};
use super::{Clock, Estimate, Lifetime, Now, OwnSpans, Stamp, SystemClock};
use crate::hash::KeyHash;
use crate::hint::cold_path;
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::Relaxed;

/// A span of this length or more may be counted from an estimate of the time, because one tick of the
/// coarse clock is nothing beside it.
const LONG_SPAN: Duration = Duration::from_secs(10);

#[inline]
fn is_short(span: Option<Duration>) -> bool {
    span.is_some_and(|span| span < LONG_SPAN)
}

pub(crate) struct Rules {
    /// Set before the first timed entry is stored, and read under that entry's lock.
    is_in_use: AtomicBool,
    /// Until this is set, writes do without the precise clock, which waits for all that the processor
    /// has under way.
    has_short_spans: AtomicBool,
    pub(crate) clock: Box<dyn Clock>,
    is_system_clock: bool,
    pub(crate) time_to_live: Option<Duration>,
    pub(crate) time_to_idle: Option<Duration>,
    /// The time to idle, ready for a hit to add to an estimate. It is `NEVER` if it is too short for that.
    idle_span: Option<Stamp>,
    pub(crate) refresh_after: Option<Duration>,
    pub(crate) wait_if_older_than: Option<Duration>,
    /// Whether any setting makes values due for a refresh.
    pub(crate) refreshes: bool,
    pub(crate) pacing: Option<Pacing>,
    pub(crate) take_over_loads_after: Option<Duration>,
}

impl Rules {
    pub(crate) fn new() -> Self {
        Self {
            is_in_use: AtomicBool::new(false),
            has_short_spans: AtomicBool::new(false),
            clock: Box::new(SystemClock),
            is_system_clock: true,
            time_to_live: None,
            time_to_idle: None,
            idle_span: None,
            refresh_after: None,
            wait_if_older_than: None,
            refreshes: false,
            pacing: None,
            take_over_loads_after: None,
        }
    }

    pub(crate) fn set_clock(&mut self, clock: Box<dyn Clock>) {
        (self.clock, self.is_system_clock) = (clock, false);
    }

    /// Call it again after a change to the settings.
    pub(crate) fn start_using_settings(&mut self) {
        let span = |idle| if is_short(Some(idle)) { Stamp::NEVER } else { Stamp::of(idle) };
        self.idle_span = self.time_to_idle.map(span);
        let spans =
            [self.time_to_live, self.time_to_idle, self.refresh_after, self.wait_if_older_than];
        if spans.into_iter().any(is_short) {
            self.has_short_spans.store(true, Relaxed);
        }
        self.start_using();
    }

    pub(crate) fn start_using(&self) {
        if !self.is_in_use() {
            self.is_in_use.store(true, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn is_in_use(&self) -> bool {
        self.is_in_use.load(Relaxed)
    }

    /// The time, unless nothing in the cache depends on it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn now(&self) -> Option<Duration> {
        if self.is_in_use() { Some(self.clock.now()) } else { None }
    }

    /// The time for a write, which is precise unless every span has been a long one.
    #[inline]
    pub(crate) fn write_time(&self) -> Now {
        let may_be_rough = self.is_system_clock && !self.has_short_spans.load(Relaxed);
        match may_be_rough.then(SystemClock::estimate).flatten() {
            Some(estimate) => Now::roughly(estimate),
            None => Now::precisely(self.clock.now()),
        }
    }

    /// Makes the time of a write precise if the value's `own` spans need that, and returns it.
    #[inline]
    pub(crate) fn refine_for(&self, own: OwnSpans, now: &mut Now) -> Duration {
        if (is_short(own.ttl) || is_short(own.refresh)) && now.estimate.is_rough() {
            cold_path();
            self.has_short_spans.store(true, Relaxed);
            *now = Now::precisely(self.clock.now());
        }
        now.moment
    }

    /// The time, as closely as it can be had cheaply.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn estimate(&self) -> Estimate {
        self.is_system_clock.then(SystemClock::estimate).flatten().unwrap_or_else(|| {
            cold_path();
            let now = Stamp::of(self.clock.now());
            Estimate { earliest: now, latest: now }
        })
    }

    /// [`Self::estimate`], unless nothing in the cache depends on the time.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn estimate_if_in_use(&self) -> Option<Estimate> {
        if self.is_in_use() { Some(self.estimate()) } else { None }
    }

    /// The precise time, without reading the clock again if the estimate was precise.
    pub(crate) fn refine(&self, estimate: Estimate) -> Duration {
        let known = estimate.latest.exact().filter(|_| !estimate.is_rough());
        known.unwrap_or_else(|| self.clock.now())
    }

    /// What [`Self::idles_out`] gives, if an estimate and a stamp will do, and otherwise no less than
    /// [`Stamp::FAR`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn idles_out_roughly(&self, now: Estimate) -> Option<Stamp> {
        self.idle_span.map(|span| Stamp(now.earliest.0.saturating_add(span.0)))
    }

    /// When an entry that is used now idles out.
    pub(crate) fn idles_out(&self, now: Estimate) -> Option<Duration> {
        let idle = self.time_to_idle?;
        let rough = now.earliest.exact().filter(|_| !is_short(Some(idle)));
        Some(rough.unwrap_or_else(|| self.refine(now)).saturating_add(idle))
    }

    /// No entry that is stale only from a later moment is due for a refresh.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn refresh_horizon(&self, now: Estimate) -> Option<Stamp> {
        self.refreshes.then_some(now.latest)
    }

    /// When an entry whose refresh begins now is due again, in case that fails. `None` if its
    /// present moment stands.
    pub(crate) fn retry_at(
        &self,
        hash: KeyHash,
        lifetime: &Lifetime,
        sooner_by: Duration,
    ) -> Option<Duration> {
        let (pacing, stale) = (self.pacing.as_ref()?, lifetime.stale?);
        let retry = self.clock.now().saturating_add(pacing.pause(hash, self.refresh_after));
        earliest(Some(retry.saturating_sub(sooner_by).max(stale)), lifetime.outdated)
    }

    /// From when a load that begins now is taken over by the next caller.
    #[inline]
    pub(crate) fn overdue_at(&self) -> Stamp {
        let after = |span| Stamp::of(self.clock.now().saturating_add(span));
        self.take_over_loads_after.map_or(Stamp::NEVER, after)
    }

    pub(crate) fn end_refresh(&self, is_success: bool) {
        match &self.pacing {
            Some(pacing) if is_success => pacing.note_success(),
            Some(pacing) => pacing.note_failure(),
            None => {}
        }
    }

    /// What a use `now` makes of a lifetime.
    pub(crate) fn after_use(&self, now: Duration, lifetime: Lifetime) -> Lifetime {
        let idles_out = self.time_to_idle.map(|idle| now.saturating_add(idle));
        Lifetime { idles_out: idles_out.or(lifetime.idles_out), ..lifetime }
    }

    /// The lifetime of a value written `now`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn lifetime(&self, now: Duration, own: OwnSpans, hash: KeyHash) -> Lifetime {
        let (stale, outdated) = if self.refreshes {
            self.refresh_moments(now, own.refresh, hash)
        } else {
            (None, None)
        };
        Lifetime { stale, outdated, ..self.deadlines(now, own.ttl) }
    }

    /// When a value that is written `now` is stale, and when it is outdated.
    fn refresh_moments(
        &self,
        now: Duration,
        own_age: Option<Duration>,
        hash: KeyHash,
    ) -> (Option<Duration>, Option<Duration>) {
        let due = own_age.or(self.refresh_after).map(|age| {
            let is_paced = self.pacing.is_some();
            now.saturating_add(if is_paced { age - pacing::head_start(hash, age) } else { age })
        });
        let outdated = self.wait_if_older_than.map(|age| now.saturating_add(age));
        (earliest(due, outdated), outdated)
    }

    /// The part of [`Self::lifetime`] that says when the value expires.
    #[inline]
    pub(crate) fn deadlines(&self, now: Duration, own_ttl: Option<Duration>) -> Lifetime {
        let after = |span: Option<Duration>| span.map(|span| now.saturating_add(span));
        Lifetime {
            ends: after(own_ttl.or(self.time_to_live)),
            idles_out: after(self.time_to_idle),
            ..Lifetime::default()
        }
    }
}
