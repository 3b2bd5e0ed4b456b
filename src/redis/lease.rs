//! The right to load a key for all replicas. Invalidating the key takes it away.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::AbortHandle;
use tokio::time;

use super::Error;
use super::buckets::Bucket;
use super::keys::EncodedKey;
use super::link::Link;
use super::record::{self, Kind, Nonce, Record, ServerRun, Token};
use super::session::{Claim, Query, Session};

/// So many fit in a lease's span that a late one does not lose it.
const RENEWALS: u32 = 3;

/// Between two attempts to give a lease back.
const RETRY_PAUSE: Duration = Duration::from_millis(50);

/// A lease that may be asked for. Dropped while it may be held, it gives the lease back, so that the
/// others need not wait for it to expire.
pub(super) struct Lease {
    ticket: Ticket,
    may_be_held: bool,
    grant: Option<Grant>,
}

/// What it takes to renew a lease or give it back.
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
    renewals: AbortHandle,
}

impl Lease {
    pub(super) fn new(link: Arc<Link>, key: EncodedKey, span: Duration) -> Self {
        let ticket =
            Ticket { link, bucket: Bucket::of(&key), key, nonce: record::new_nonce(), span };
        Self { ticket, may_be_held: false, grant: None }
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
        let (claim, server_time) = session.claim(self.place(), &self.ticket.nonce, query).await?;
        self.may_be_held = false;
        if let Claim::Granted(token) = claim {
            // It is a task of its own, so that a loader that blocks its thread keeps the lease.
            let renewals = self.ticket.link.spawn(self.ticket.clone().keep_renewing());
            let (server, received) = (session.reign.run, Instant::now());
            self.grant = Some(Grant { token, server, server_time, received, renewals });
            self.may_be_held = true;
        }
        Ok((claim, server_time))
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
        let was_held = session.store(self.place(), &self.ticket.nonce, &record, expires_at).await?;
        self.may_be_held = false;
        Ok(was_held)
    }

    pub(super) async fn release(&mut self, session: &Session) -> Result<bool, Error> {
        let was_held = session.release(self.place(), &self.ticket.nonce).await?;
        self.may_be_held = false;
        Ok(was_held)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some(grant) = &self.grant {
            grant.renewals.abort();
        }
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

    async fn keep_renewing(self) {
        loop {
            time::sleep(self.span / RENEWALS).await;
            if let Some(session) = self.link.session(self.bucket)
                && session.renew(self.place(), &self.nonce, self.span).await == Ok(false)
            {
                return;
            }
        }
    }

    async fn give_back(&self) {
        loop {
            if let Some(session) = self.link.session(self.bucket)
                && session.release(self.place(), &self.nonce).await.is_ok()
            {
                return;
            }
            time::sleep(RETRY_PAUSE).await;
        }
    }
}
