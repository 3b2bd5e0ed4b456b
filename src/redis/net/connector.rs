//! Opening a connection to any server of the deployment, and logging in.

use std::collections::HashMap;
use std::io;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_lite::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use redis::Value;
use tokio::net::TcpStream;

use super::tls::Tls;
use super::{Address, Certificates, Connection, Home, Lane, Servers, Url};
use crate::redis::{Error, ErrorKind};

/// How long connecting may take. It covers the name lookup, the credentials, TLS and a dozen round trips.
pub(in crate::redis) const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(in crate::redis) struct Login {
    /// Empty for the default user.
    pub(in crate::redis) user: String,
    pub(in crate::redis) password: String,
}

pub(in crate::redis) type Credentials =
    dyn Fn() -> BoxFuture<'static, Result<Login, String>> + Send + Sync;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::redis) enum Mode {
    Standalone,
    Cluster,
    Sentinel,
}

/// A new connection, and what its server said about itself.
pub(in crate::redis) struct Greeted {
    pub(in crate::redis) connection: Connection,
    pub(in crate::redis) mode: Mode,
    pub(in crate::redis) is_standby: bool,
}

pub(in crate::redis) struct Connector {
    tls: Option<Tls>,
    /// The URL's host, if it names only one.
    seed_host: Option<String>,
    database: i64,
    credentials: Option<Box<Credentials>>,
    /// The latest answer from `credentials`, or without that function the URL's user and password.
    login: Mutex<Option<Login>>,
    home: Arc<Home>,
    timeout: Duration,
}

impl Connector {
    pub(in crate::redis) fn new(
        url: &Url,
        certificates: Certificates,
        credentials: Option<Box<Credentials>>,
        home: Arc<Home>,
        timeout: Duration,
    ) -> Result<Self, Error> {
        let seed_host = match &url.servers {
            Servers::One(Address::Tcp(host, _)) => Some(host.clone()),
            _ => None,
        };
        let tls = Tls::new(certificates, url.transport)?;
        let login = Mutex::new(url.login.clone().filter(|_| credentials.is_none()));
        Ok(Self { tls, seed_host, database: url.database, credentials, login, home, timeout })
    }

    /// Connects to a server that holds data, with credentials that are asked for now.
    pub(in crate::redis) async fn connect(&self, address: &Address) -> Result<Greeted, Error> {
        self.renew_login().await?;
        self.connect_to_database(address).await
    }

    /// Connects with the latest credentials, and asks for new ones only if those are refused. It is for
    /// the frequent checks of an address, which should not each fetch a token.
    pub(in crate::redis) async fn connect_again(
        &self,
        address: &Address,
    ) -> Result<Greeted, Error> {
        match self.connect_to_database(address).await {
            Err(error) if self.may_have_expired(&error) => self.connect(address).await,
            greeted => greeted,
        }
    }

    /// Connects to a Sentinel for which the URL gives no password. It is shown the primary's only if it
    /// demands one, because a Sentinel without a password refuses a login.
    pub(in crate::redis) async fn connect_to_sentinel(
        &self,
        address: &Address,
    ) -> Result<Greeted, Error> {
        match self.connect_as(address, None).await {
            Err(error) if error.kind() == ErrorKind::Denied => self.connect(address).await,
            greeted => greeted,
        }
    }

    fn may_have_expired(&self, error: &Error) -> bool {
        error.kind() == ErrorKind::Denied && self.credentials.is_some()
    }

    async fn connect_to_database(&self, address: &Address) -> Result<Greeted, Error> {
        let login = self.login.lock().clone();
        let greeted = self.connect_as(address, login.as_ref()).await?;
        if self.database != 0 && greeted.mode != Mode::Sentinel {
            let select = redis::cmd("SELECT").arg(self.database).clone();
            greeted.connection.ask::<()>(Lane::Upkeep, &select).await.map_err(|error| {
                if error.to_string().contains("cluster mode") {
                    Error::new(ErrorKind::InvalidConfig, "this Redis Cluster has only database 0")
                } else {
                    error
                }
            })?;
        }
        Ok(greeted)
    }

    async fn renew_login(&self) -> Result<(), Error> {
        let Some(credentials) = &self.credentials else { return Ok(()) };
        let login = AssertUnwindSafe(async { credentials().await }).catch_unwind().await;
        let login = login.unwrap_or_else(|_| Err("the function panicked".to_owned()));
        let fail = |cause| Error::unavailable(format_args!("cannot get credentials: {cause}"));
        *self.login.lock() = Some(login.map_err(fail)?);
        Ok(())
    }

    pub(in crate::redis) async fn connect_as(
        &self,
        address: &Address,
        login: Option<&Login>,
    ) -> Result<Greeted, Error> {
        let connection = self.dial(address).await.map_err(Error::unavailable)?;
        let mut hello = redis::cmd("HELLO");
        hello.arg(3);
        if let Some(Login { user, password }) = login {
            hello.arg("AUTH").arg(if user.is_empty() { "default" } else { user }).arg(password);
        }
        let hello: HashMap<String, Value> = connection.ask(Lane::Upkeep, &hello).await?;
        let says = |field, text: &str| {
            let value = hello.get(field).and_then(|it| super::convert::<String>(it.clone()).ok());
            value.as_deref() == Some(text)
        };
        let mode = match (says("mode", "cluster"), says("mode", "sentinel")) {
            (true, _) => Mode::Cluster,
            (_, true) => Mode::Sentinel,
            _ => Mode::Standalone,
        };
        Ok(Greeted { connection, mode, is_standby: says("role", "replica") })
    }

    async fn dial(&self, address: &Address) -> io::Result<Connection> {
        let (host, port) = match address {
            Address::Tcp(host, port) => (host, *port),
            #[cfg(unix)]
            Address::Unix(path) => {
                let stream = tokio::net::UnixStream::connect(path).await?;
                return Ok(Connection::new(stream, &self.home, self.timeout));
            }
            #[cfg(not(unix))]
            Address::Unix(_) => return Err(io::ErrorKind::Unsupported.into()),
        };
        let tcp = async || {
            let stream = TcpStream::connect((host.as_str(), port)).await?;
            stream.set_nodelay(true).map(|()| stream)
        };
        let Some(tls) = &self.tls else {
            return Ok(Connection::new(tcp().await?, &self.home, self.timeout));
        };
        let mut stream = tls.connect(host, tcp().await?).await;
        // A cluster may list its nodes by IP address, while their certificate names the URL's host.
        if let (Err(_), Some(seed)) = (&stream, self.seed_host.as_ref().filter(|&it| it != host)) {
            stream = tls.connect(seed, tcp().await?).await.or(stream);
        }
        Ok(Connection::new(stream?, &self.home, self.timeout))
    }
}
