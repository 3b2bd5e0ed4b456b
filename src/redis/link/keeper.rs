//! The life of one session: opening it, and sending heartbeats until it fails.
//!
//! A bucket can be in trouble in two ways. If its heartbeat merely fails, the notices still arrive,
//! so reads avoid Redis but the local values stay for as long as they are trusted. If the server has
//! disowned it or the connection is lost, notices are being missed, and its values go at once.

use std::convert::Infallible;
use std::mem;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use futures_lite::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time;

use super::{RETRIES, Shared};
use crate::expiry::{Clock, SystemClock};
use crate::redis::Error;
use crate::redis::buckets::{Bucket, Buckets};
use crate::redis::error::within;
use crate::redis::net::{Address, CONNECT_TIMEOUT, Greeted};
use crate::redis::session::{Failures, Heartbeat, Notice, Session};

#[derive(Default)]
pub(super) struct Keeper {
    session: OnceLock<Weak<Session>>,
    has_ended: AtomicBool,
    /// Brings the next heartbeat forward.
    wake: Notify,
    /// The buckets in which a request has failed since the last heartbeat.
    suspect: Mutex<Buckets>,
    /// The buckets that the server has announced it no longer has.
    moved: Mutex<Buckets>,
}

impl Keeper {
    pub(super) fn session(&self) -> Option<Arc<Session>> {
        self.session.get()?.upgrade()
    }

    pub(super) fn has_ended(&self) -> bool {
        self.has_ended.load(SeqCst)
    }

    pub(super) fn wake(&self) {
        self.wake.notify_one();
    }

    pub(super) fn suspect(&self, bucket: Bucket) {
        *self.suspect.lock() |= bucket.into();
        self.wake();
    }

    pub(super) async fn run(
        self: Arc<Self>,
        shared: Arc<Shared>,
        address: Address,
        greeted: Option<Greeted>,
    ) {
        let error = match within(CONNECT_TIMEOUT, self.open(&shared, &address, greeted)).await {
            Ok(session) => {
                let closed = async { Err(session.connection.closed().await) };
                let laggards = async { Ok(session.watch_for_laggards().await) };
                let renewals = Arc::clone(&self).renew_leases(Arc::downgrade(&shared));
                session.connection.run_alongside(renewals);
                let Err(error) = closed.or(self.keep(&shared, &session)).or(laggards).await;
                shared.state.lock().lost_sessions += 1;
                error
            }
            Err(error) => error,
        };
        let buckets = self.buckets(&shared);
        shared.count(&error);
        self.lose(&shared, buckets);
        self.has_ended.store(true, SeqCst);
        shared.note_tried(buckets);
        shared.relocate.notify_one();
    }

    pub(super) fn buckets(&self, shared: &Shared) -> Buckets {
        shared.state.lock().routes.select(Buckets::ALL, |route| route.belongs_to(self))
    }

    async fn open(
        self: &Arc<Self>,
        shared: &Arc<Shared>,
        address: &Address,
        greeted: Option<Greeted>,
    ) -> Result<Arc<Session>, Error> {
        let greeted = match greeted {
            Some(greeted) => greeted,
            None => shared.connector.connect(address).await?,
        };
        // It is weak because the routes own the session, whose connection owns this closure.
        let (keeper, link) = (Arc::clone(self), Arc::downgrade(shared));
        let on_notice = move |notice: Notice<'_>| {
            link.upgrade().into_iter().for_each(|shared| keeper.pass_on(&shared, &notice));
        };
        let bucket = self.buckets(shared).iter().next().ok_or_else(Error::disconnected)?;
        let mut session =
            Session::open(greeted, &shared.name, bucket, &shared.settings, on_notice).await?;
        let (reign, last_reign) = (session.reign.epoch(), shared.state.lock().last_reign);
        match last_reign {
            Some((last, trusted_since)) if last == reign => session.trusted_since = trusted_since,
            Some(_) => session.distrust_older_records().await?,
            None => {}
        }
        let mut state = shared.state.lock();
        state.last_reign = (!state.is_cluster).then_some((reign, session.trusted_since));
        if state.lost_sessions > 0 {
            state.lost_sessions -= 1;
            state.health.reconnects += 1;
        }
        let session = Arc::new(session);
        _ = self.session.set(Arc::downgrade(&session));
        Ok(session)
    }

    fn pass_on(&self, shared: &Shared, notice: &Notice<'_>) {
        match *notice {
            Notice::Key(key) => shared.tell(|local| local.forget_encoded(key)),
            Notice::All => shared.forget(Buckets::ALL),
            Notice::Flush => shared.forget(self.buckets(shared)),
            // Dropping buckets takes a pass over all local values, and many may move at once. So they
            // are gathered here, and dropped together after the next heartbeat.
            Notice::Moved(buckets) => {
                *self.moved.lock() |= buckets;
                self.wake();
            }
            Notice::Stall(unreported) => {
                unreported.into_iter().for_each(|error| shared.count(error));
                shared.relocate.notify_one();
            }
        }
    }

    /// Sends heartbeats until the connection fails.
    async fn keep(&self, shared: &Shared, session: &Arc<Session>) -> Result<Infallible, Error> {
        let (period, mut failed_in_a_row) = (shared.settings.heartbeat_period(), 0_u32);
        loop {
            let (beat, sent) = (self.next_heartbeat(shared), SystemClock.now());
            let mut failures = session.heartbeat(beat).await?;
            let moved = mem::take(&mut *self.moved.lock()) & beat.all;
            if !moved.is_empty() {
                failures.note::<()>(moved, Err(Error::unavailable("a slot has moved").redirect()));
            }
            self.apply(shared, session, beat, &failures, sent);
            let mut pause = period;
            match &failures.error {
                Some(error) => {
                    shared.count(error);
                    shared.relocate.notify_one();
                    pause = pause.min(RETRIES.pause(failed_in_a_row));
                    failed_in_a_row = failed_in_a_row.saturating_add(1);
                }
                None => failed_in_a_row = 0,
            }
            shared.note_tried(beat.all);
            // However many requests fail, they bring a heartbeat no sooner than this.
            let least = RETRIES.first.min(pause);
            time::sleep(least).await;
            _ = time::timeout(pause - least, self.wake.notified()).await;
        }
    }

    fn next_heartbeat(&self, shared: &Shared) -> Heartbeat {
        let (all, suspect) = (self.buckets(shared), mem::take(&mut *self.suspect.lock()));
        let routes = &shared.state.lock().routes;
        let new = routes.select(all, |route| route.session.is_none());
        Heartbeat { all, new, suspect: suspect | routes.select(all, |route| !route.is_confirmed) }
    }

    /// Updates the routes from the outcome of a heartbeat that was `sent` at that time.
    fn apply(
        &self,
        shared: &Shared,
        session: &Arc<Session>,
        beat: Heartbeat,
        failures: &Failures,
        sent: Duration,
    ) {
        self.lose(shared, failures.redirected);
        // The session has only now begun to listen to the new buckets, so it may have missed notices.
        shared.forget(beat.new - failures.buckets);
        let mut state = shared.state.lock();
        let own = state.routes.select(beat.all, |route| route.belongs_to(self));
        let attached = state.routes.select(own, |route| route.session.is_some());
        let gained = (own & beat.new) - failures.buckets;
        let passed = (attached | gained) - failures.buckets;
        if !gained.is_empty() {
            state.ledger.change_hands(gained, session.reign.epoch());
        }
        state.routes.update(gained, |route| route.session = Some(Arc::clone(session)));
        state.routes.update(passed, |route| route.is_confirmed = true);
        state.routes.update(own - passed, |route| route.is_confirmed = false);
        state.has_recovered |= state.routes.healthy() == Buckets::ALL;
        let adrift = state.routes.adrift();
        state.ledger.forget_old(adrift, shared.settings.max_staleness);
        drop(state);
        shared.local.confirm(passed, sent);
        shared.repay.notify_one();
    }

    /// Stops using the session for these buckets, and drops their local values.
    fn lose(&self, shared: &Shared, buckets: Buckets) {
        let mut state = shared.state.lock();
        let own = state.routes.select(buckets, |route| route.belongs_to(self));
        let lost = state.routes.detach(own);
        drop(state);
        shared.forget(lost);
    }
}
