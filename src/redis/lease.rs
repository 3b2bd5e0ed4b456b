//! The right to load a key for all replicas. Invalidating the key takes it away.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::AbortHandle;
use tokio::time;

use super::Error;
use super::error::within;
use super::keys::EncodedKey;
use super::link::Link;
use super::record::{self, Kind, Record, ServerRun, Token};
use super::session::{Claim, Session};

/// So many fit in a lease's span that a late one does not lose it.
const RENEWALS: u32 = 3;

/// Between two attempts to give a lease back.
const RETRY_PAUSE: Duration = Duration::from_millis(50);

/// A lease that has been asked for. Dropped while it may be held, it gives the lease back, so that
/// the others need not wait for it to expire.
pub(super) struct Lease {
    link: Arc<Link>,
    key: EncodedKey,
    token: Token,
    span: Duration,
    may_be_held: bool,
    grant: Option<Grant>,
}

struct Grant {
    server: ServerRun,
    /// The server's clock showed `server_time` or later at `received`.
    server_time: Duration,
    received: Instant,
    renewals: AbortHandle,
}

impl Lease {
    pub(super) fn new(link: Arc<Link>, key: EncodedKey, span: Duration) -> Self {
        Self { link, key, token: record::new_token(), span, may_be_held: false, grant: None }
    }

    /// As [`Session::claim`]. A lease that is granted is renewed until this is dropped.
    pub(super) async fn claim(
        &mut self,
        session: &Session,
        passed_over: Option<&[u8]>,
    ) -> Result<(Claim, Duration), Error> {
        // A claim that times out may still be granted later.
        self.may_be_held = true;
        let (claim, server_time) =
            session.claim(&self.key, &self.token, self.span, passed_over).await?;
        self.may_be_held = matches!(claim, Claim::Granted);
        self.grant = self.may_be_held.then(|| Grant {
            server: session.server,
            server_time,
            received: Instant::now(),
            renewals: self.link.spawn(self.renewals()),
        });
        Ok((claim, server_time))
    }

    /// A task of its own, so that a loader that blocks its thread keeps the lease.
    fn renewals(&self) -> impl Future<Output = ()> + use<> {
        let (link, key, token, span) =
            (Arc::clone(&self.link), self.key.clone(), self.token, self.span);
        async move {
            loop {
                time::sleep(span / RENEWALS).await;
                if let Some(session) = link.session()
                    && within(span, session.renew(&key, &token, span)).await == Ok(false)
                {
                    return;
                }
            }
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
        let record = Record { kind, token: self.token, server: grant.server, loaded_at, payload };
        let record = record.to_bytes();
        let was_held = session.store(&self.key, &self.token, &record, loaded_at + lifetime).await?;
        self.may_be_held = false;
        Ok(was_held)
    }

    pub(super) async fn release(&mut self, session: &Session) -> Result<bool, Error> {
        let was_held = session.release(&self.key, &self.token).await?;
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
            let (link, key, token, span) =
                (Arc::clone(&self.link), self.key.clone(), self.token, self.span);
            // The connection may be down just now. After `span`, the lease has expired anyway.
            self.link.spawn(async move {
                _ = time::timeout(span, give_back(&link, &key, &token)).await;
            });
        }
    }
}

async fn give_back(link: &Link, key: &EncodedKey, token: &Token) {
    loop {
        if let Some(session) = link.session()
            && session.release(key, token).await.is_ok()
        {
            return;
        }
        time::sleep(RETRY_PAUSE).await;
    }
}
