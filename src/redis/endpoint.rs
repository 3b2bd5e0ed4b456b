//! Where the server is, and opening a session that is known to work.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, ConnectionAddr, IntoConnectionInfo, ProtocolVersion, PushInfo,
    PushKind, TlsCertificates, Value,
};
use rustls::crypto::{CryptoProvider, ring};

use super::error::within;
use super::keys::{EVERY_KEY, Namespace, PROBE_KEY};
use super::record::{self, ServerRun};
use super::session::Session;
use super::{Error, ErrorKind};

/// For all of [`Endpoint::open`]: the name lookup, TLS and a dozen round trips.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

const ONLY_STANDALONE: &str = "Redis Cluster and Sentinel are not supported, because the client \
    does not carry tracking through them: give the address of a single primary";

pub(super) enum Notice<'key> {
    /// The record of this encoded key was stored, deleted, evicted or has expired.
    Key(&'key [u8]),
    All,
    /// The connection has closed, so there will be no more notices.
    Closed,
}

pub(super) struct Endpoint {
    client: Client,
    namespace: Arc<Namespace>,
}

impl Endpoint {
    pub(super) fn new(
        url: &str,
        certificates: TlsCertificates,
        namespace: Namespace,
    ) -> Result<Self, Error> {
        let scheme = url.split_once("://").map_or("", |(scheme, _)| scheme);
        if scheme.contains("sentinel") || scheme.contains("cluster") {
            return Err(Error::new(ErrorKind::Unsupported, ONLY_STANDALONE));
        }
        let info = url.into_connection_info().map_err(|error| {
            let form = "redis://[[user]:password@]host[:port][/database], percent-encoded";
            Error::new(
                ErrorKind::InvalidConfig,
                format!("bad Redis URL ({error}): expected {form}"),
            )
        })?;
        let resp3 = info.redis_settings().clone().set_protocol(ProtocolVersion::RESP3);
        let no_delay = TcpSettings::default().set_nodelay(true);
        let info = info.set_redis_settings(resp3).set_tcp_settings(no_delay);
        // Left to choose, rustls panics in a program that is built with two providers.
        if matches!(info.addr(), ConnectionAddr::TcpTls { .. })
            && CryptoProvider::get_default().is_none()
        {
            #[allow(deprecated, reason = "a program that wants post-quantum TLS installs its own")]
            let provider = ring::default_provider();
            _ = provider.install_default();
        }
        let client = match certificates {
            TlsCertificates { client_tls: None, root_cert: None } => Client::open(info),
            certificates => Client::build_with_tls(info, certificates),
        };
        let client = client.map_err(|error| {
            Error::new(ErrorKind::InvalidConfig, format!("cannot set up TLS for Redis: {error}"))
        })?;
        Ok(Self { client, namespace: Arc::new(namespace) })
    }

    /// `on_notice` runs in the connection's task, before any later reply is delivered.
    pub(super) async fn open(
        &self,
        on_notice: impl Fn(Notice<'_>) + Send + Sync + 'static,
    ) -> Result<Session, Error> {
        let prefix = self.namespace.record(b"");
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None)
            .set_push_sender(move |push| {
                read_push(&push, &prefix, &on_notice);
                Ok::<(), ()>(())
            });
        within(CONNECT_TIMEOUT, async {
            let connection = self.client.get_multiplexed_async_connection_with_config(&config);
            let connection = connection.await.map_err(Error::from_client)?;
            let namespace = Arc::clone(&self.namespace);
            let mut session = Session { connection, namespace, server: ServerRun::UNKNOWN };
            require_single_primary(&session).await?;
            session.server = ask_for_run(&session).await?;
            session.track().await?;
            try_commands(&session).await?;
            Ok(session)
        })
        .await
    }
}

fn read_push(push: &PushInfo, prefix: &[u8], on_notice: &impl Fn(Notice<'_>)) {
    match (&push.kind, push.data.first()) {
        (PushKind::Disconnection, _) => on_notice(Notice::Closed),
        (PushKind::Invalidate, Some(Value::Array(names))) => {
            for name in names {
                let Value::BulkString(name) = name else { continue };
                match name.strip_prefix(prefix) {
                    Some(EVERY_KEY) => on_notice(Notice::All),
                    Some(key) => on_notice(Notice::Key(key)),
                    None => {}
                }
            }
        }
        // A flush names no keys.
        (PushKind::Invalidate, _) => on_notice(Notice::All),
        _ => {}
    }
}

async fn require_single_primary(session: &Session) -> Result<(), Error> {
    let hello: HashMap<String, Value> = session.ask(redis::cmd("HELLO").arg(3)).await?;
    let says = |field, text: &str| hello.get(field) == Some(&Value::BulkString(text.into()));
    if says("mode", "cluster") || says("mode", "sentinel") {
        return Err(Error::new(ErrorKind::Unsupported, ONLY_STANDALONE));
    }
    if says("role", "replica") {
        let message = "the Redis server is a replica: give the address of its primary";
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    Ok(())
}

async fn ask_for_run(session: &Session) -> Result<ServerRun, Error> {
    let info: String = match session.ask(redis::cmd("INFO").arg("server")).await {
        Err(error) if matches!(error.kind(), ErrorKind::Denied | ErrorKind::Unsupported) => {
            return Ok(ServerRun::UNKNOWN);
        }
        info => info?,
    };
    let digits = info.lines().find_map(|line| line.strip_prefix("run_id:")?.get(..16));
    let run = digits.and_then(|digits| u64::from_str_radix(digits, 16).ok());
    Ok(run.map_or(ServerRun::UNKNOWN, ServerRun))
}

/// Reads hide their errors, so a missing command or permission has to show here. It leaves no key.
async fn try_commands(session: &Session) -> Result<(), Error> {
    let token = record::new_token();
    let key = [PROBE_KEY, &token].concat();
    let load = async {
        let (_, now) = session.claim(&key, &token, CONNECT_TIMEOUT, None).await?;
        session.renew(&key, &token, CONNECT_TIMEOUT).await?;
        session.store(&key, &token, b"", now + CONNECT_TIMEOUT).await?;
        session.claim(&key, &token, CONNECT_TIMEOUT, None).await
    };
    match load.await {
        // A full server still serves its records, and carries invalidations.
        Err(error) if error.kind() != ErrorKind::OutOfMemory => return Err(error),
        _ => {}
    }
    session.invalidate(&[key]).await?;
    session.ping().await?;
    session.delete_matches(&session.namespace.record(PROBE_KEY), 0).await.map(drop)
}
