//! Opening a session that is known to work.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{try_join, try_join4};

use super::channels::{Channels, try_command};
use super::notices::Receiver;
use super::reign::{self, Reign};
use super::{LARGEST_RECORD_FOR_SUBSCRIBERS, LEAST_ROOM, Notice, Query, Renewal, Session};
use crate::redis::buckets::Bucket;
use crate::redis::keys::{Layout, Namespace, PROBE_KEY, RECORDS};
use crate::redis::net::{CONNECT_TIMEOUT, Greeted, Lane, Mode};
use crate::redis::settings::Settings;
use crate::redis::{Error, ErrorKind, record};

impl Session {
    /// `bucket` is one that the server is thought to have. `on_notice` runs in the connection's task,
    /// before any later reply is delivered.
    pub(in crate::redis) async fn open(
        Greeted { connection, mode, is_standby }: Greeted,
        name: &str,
        bucket: Bucket,
        settings: &Settings,
        on_notice: impl Fn(Notice<'_>) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let layout = match mode {
            _ if is_standby => return Err(reign::is_standby()),
            Mode::Standalone => Layout::Single,
            Mode::Cluster => Layout::Cluster,
            Mode::Sentinel => {
                let message = "the server is a Sentinel, not a primary: give its address in a URL \
                    of the form redis+sentinel://host:port/name";
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
        };
        let names = Arc::new(Namespace::new(name, layout));
        let may_be_limited = settings.max_value_size <= LARGEST_RECORD_FOR_SUBSCRIBERS;
        let touch = redis::cmd("TOUCH").arg(names.lease(bucket, PROBE_KEY)).clone();
        let set_name = redis::cmd("CLIENT").arg("SETNAME").arg(names.connection_name()).clone();
        // These are sent together, so that a distant server can be connected to in time.
        let (reign, channels, touching, _naming) = try_join4(
            Reign::ask(&connection),
            Channels::open(&connection, &names, may_be_limited),
            try_command(&connection, &touch),
            try_command(&connection, &set_name),
        )
        .await?;
        let session = Self {
            connection,
            names,
            reign,
            trusted_since: Duration::ZERO,
            channels,
            may_touch: touching.is_ok(),
            changes: Arc::default(),
            traffic: Arc::default(),
            room: LEAST_ROOM.into(),
        };
        match session.try_commands(bucket).await {
            // One bucket that is on its way elsewhere must not keep the others from being used.
            Err(error) if error.is_redirect && layout == Layout::Cluster => {}
            tried => tried?,
        }
        session
            .connection
            .listen(Receiver::new(&session, settings, on_notice), settings.max_staleness);
        Ok(session)
    }

    /// Runs each command of the protocol on a key of its own, which it then deletes. Reads hide their
    /// errors, so a missing command or permission has to show here.
    async fn try_commands(&self, bucket: Bucket) -> Result<(), Error> {
        let nonce = record::new_nonce();
        let key = [PROBE_KEY, &nonce].concat();
        let place = (bucket, &key[..]);
        let (lane, lease) = (Lane::Write, Some(CONNECT_TIMEOUT));
        let query = Query { lane, lease, passed_over: None, largest_record: 0 };
        let load = async {
            let patience = &mut { CONNECT_TIMEOUT };
            let (_, now) = self.claim(place, &nonce, query, patience).await?;
            self.renew(vec![Renewal { bucket, key: key.clone(), nonce }], CONNECT_TIMEOUT).await?;
            self.store(place, &nonce, b"", now + CONNECT_TIMEOUT, patience).await?;
            self.claim(place, &nonce, query, patience).await
        };
        match load.await {
            // A full server still serves its records, and carries invalidations.
            Err(error) if error.kind() != ErrorKind::OutOfMemory => return Err(error),
            _ => {}
        }
        self.invalidate(bucket, &[key]).await?;
        if self.names.layout == Layout::Single {
            let pattern = [&self.names.untagged(RECORDS), PROBE_KEY].concat();
            try_join(self.ping(), self.delete_matches(&pattern, 0)).await?;
        }
        Ok(())
    }

    /// Stops trusting the records with no epoch that the server has now. Replicas of the first
    /// release write those, and one of them may have come back in a failover.
    pub(in crate::redis) async fn distrust_older_records(&mut self) -> Result<(), Error> {
        let (seconds, micros): (u64, u64) =
            self.connection.ask(Lane::Upkeep, &redis::cmd("TIME")).await?;
        self.trusted_since = Duration::from_millis(seconds * 1000 + micros / 1000);
        Ok(())
    }
}
