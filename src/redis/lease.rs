//! The right to load a key for all replicas. Invalidating the key takes it away.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time;

use super::Error;
use super::buckets::Bucket;
use super::keys::EncodedKey;
use super::link::Link;
use super::net::Lane;
use super::record::{self, Kind, Nonce, Record, ServerRun, Token};
use super::session::{Claim, Query, Renewal, Session};
use super::settings::Settings;

/// Between two attempts to give a lease back.
const RETRY_PAUSE: Duration = Duration::from_millis(50);

/// A lease that may be asked for. Dropped while it may be held, it gives the lease back, so that the
/// others need not wait for it to expire.
pub(super) struct Lease {
    ticket: Ticket,
    may_be_held: bool,
    is_renewed: bool,
    renewal_period: Duration,
    grant: Option<Grant>,
    /// What is left of the timeout, which all the requests of one read share.
    pub(super) patience: Duration,
}

/// What it takes to give a lease back.
#[derive(Clone)]
struct Ticket {
    link: Arc<Link>,
    bucket: Bucket,
    key: EncodedKey,
    nonce: Nonce,
    span: Duration,
}

struct Grant {
    token: Token,
    server: ServerRun,
    /// The server's clock showed `server_time` or later at `received`.
    server_time: Duration,
    received: Instant,
}

impl Lease {
    pub(super) fn new(link: Arc<Link>, key: EncodedKey, settings: &Settings) -> Self {
        let (span, renewal_period) = (settings.lease, settings.renewal_period());
        let ticket =
            Ticket { link, bucket: Bucket::of(&key), key, nonce: record::new_nonce(), span };
        Self {
            ticket,
            may_be_held: false,
            is_renewed: false,
            renewal_period,
            grant: None,
            patience: settings.timeout,
        }
    }

    pub(super) fn place(&self) -> (Bucket, &[u8]) {
        self.ticket.place()
    }

    pub(super) fn is_granted(&self) -> bool {
        self.grant.is_some()
    }

    /// As [`Session::claim`]. A lease that is granted is renewed until this is dropped.
    pub(super) async fn claim(
        &mut self,
        session: &Session,
        query: Query<'_>,
    ) -> Result<(Claim, Duration), Error> {
        // A claim that times out may still be granted later.
        self.may_be_held = query.lease.is_some();
        let mut reply = session
            .claim(self.ticket.place(), &self.ticket.nonce, query, &mut self.patience)
            .await?;
        // In a burst, a grant can wait in the runtime's queue until the lease has expired, and a load
        // under it would be wasted. So an old grant is asked for again. The second may wait just as
        // long, but by then the renewals are running.
        if matches!(reply.0, Claim::Granted { age, .. } if age > self.renewal_period) {
            self.keep_renewing();
            // Behind the rest of the burst's lookups, thousands of leases would wait to be used.
            let query = Query { lane: Lane::Write, ..query };
            reply = session
                .claim(self.ticket.place(), &self.ticket.nonce, query, &mut self.patience)
                .await?;
        }
        let (claim, server_time) = reply;
        if let Claim::Granted { token, .. } = claim {
            self.keep_renewing();
            let (server, received) = (session.reign.run, Instant::now());
            self.grant = Some(Grant { token, server, server_time, received });
        } else {
            // If there was a first grant, it may still stand.
            self.may_be_held = self.is_renewed;
            self.stop_renewing();
        }
        Ok((claim, server_time))
    }

    fn keep_renewing(&mut self) {
        let Ticket { link, bucket, key, nonce, .. } = &self.ticket;
        link.leases().keep_renewing(Renewal { bucket: *bucket, key: key.clone(), nonce: *nonce });
        self.is_renewed = true;
    }

    fn stop_renewing(&mut self) {
        if mem::take(&mut self.is_renewed) {
            self.ticket.link.leases().stop_renewing(&self.ticket.nonce);
        }
    }

    /// Stores the answer of a load that ended at `loaded`, to expire `lifetime` after that however
    /// late the request arrives. Like `release`, returns whether the lease was still held.
    pub(super) async fn store(
        &mut self,
        session: &Session,
        (kind, payload): (Kind, &[u8]),
        loaded: Instant,
        lifetime: Duration,
    ) -> Result<bool, Error> {
        let Some(grant) = &self.grant else { return Ok(false) };
        let loaded_at = grant.server_time + loaded.saturating_duration_since(grant.received);
        let record = Record { kind, token: grant.token, server: grant.server, loaded_at, payload };
        let (record, expires_at) = (record.to_bytes(), loaded_at + lifetime);
        let was_held = session
            .store(self.ticket.place(), &self.ticket.nonce, &record, expires_at, &mut self.patience)
            .await?;
        self.may_be_held = false;
        Ok(was_held)
    }

    pub(super) async fn release(&mut self, session: &Session) -> Result<bool, Error> {
        let was_held =
            session.release(self.ticket.place(), &self.ticket.nonce, &mut self.patience).await?;
        self.may_be_held = false;
        Ok(was_held)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.stop_renewing();
        if self.may_be_held {
            let ticket = self.ticket.clone();
            // The connection may be down just now. After its span, the lease has expired anyway.
            self.ticket.link.spawn(async move {
                _ = time::timeout(ticket.span, ticket.give_back()).await;
            });
        }
    }
}

impl Ticket {
    fn place(&self) -> (Bucket, &[u8]) {
        (self.bucket, &self.key)
    }

    async fn give_back(&self) {
        loop {
            if let Some(session) = self.link.session(self.bucket)
                && session.release(self.place(), &self.nonce, &mut { self.span }).await.is_ok()
            {
                return;
            }
            time::sleep(RETRY_PAUSE).await;
        }
    }
}
