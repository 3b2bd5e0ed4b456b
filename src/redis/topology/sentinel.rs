//! Asking Sentinels which server is the primary.
//!
//! They learn of a failover at different times, so all are asked, and the newest configuration wins.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use redis::{PushKind, Value};
use tokio::sync::Notify;
use tokio::time::{self, Instant};

use crate::redis::net::{
    Address, CONNECT_TIMEOUT, Connection, Connector, Lane, Listener, Login, Mode, Request, convert,
};
use crate::redis::{Error, ErrorKind};

/// Once one Sentinel has answered, the others get this long.
const TIME_FOR_THE_REST: Duration = Duration::from_millis(200);

pub(in crate::redis) struct Sentinels {
    /// Each Sentinel's address, and the connection to it that is kept between rounds.
    peers: Vec<(Address, Option<Connection>)>,
    question: Question,
    newest: Option<Configuration>,
}

/// What each Sentinel is asked, and how to connect to one.
struct Question {
    primary_name: String,
    login: Option<Login>,
    on_news: Arc<Notify>,
}

#[derive(Clone)]
struct Configuration {
    /// Each failover raises it.
    epoch: u64,
    primary: Address,
}

impl Sentinels {
    pub(super) fn new(
        addresses: Vec<Address>,
        primary_name: String,
        login: Option<Login>,
        on_news: Arc<Notify>,
    ) -> Self {
        let peers = addresses.into_iter().map(|address| (address, None)).collect();
        Self { peers, question: Question { primary_name, login, on_news }, newest: None }
    }

    pub(super) async fn locate(
        &mut self,
        connector: &Connector,
        is_connected: bool,
    ) -> Result<Address, Error> {
        let mut answers = FuturesUnordered::new();
        for (address, connection) in &mut self.peers {
            answers.push(self.question.ask(connector, address, connection));
        }
        // Sentinels that have been set up anew count from zero, so an old epoch is kept only while
        // its primary works.
        let mut newest = self.newest.clone().filter(|_| is_connected);
        let (mut deadline, mut failure) = (Instant::now() + CONNECT_TIMEOUT, None::<Error>);
        while let Ok(Some(answer)) = time::timeout_at(deadline, answers.next()).await {
            match answer {
                Ok(answer) => {
                    deadline = deadline.min(Instant::now() + TIME_FOR_THE_REST);
                    newest = newest.filter(|newest| newest.epoch >= answer.epoch).or(Some(answer));
                }
                // A refusal tells the user more than a Sentinel that is down.
                Err(error) => {
                    failure =
                        failure.filter(|it| it.kind() != ErrorKind::Unavailable).or(Some(error));
                }
            }
        }
        let newest = newest.ok_or_else(|| failure.unwrap_or(Error::timed_out(CONNECT_TIMEOUT)))?;
        Ok(self.newest.insert(newest).primary.clone())
    }
}

impl Question {
    async fn ask(
        &self,
        connector: &Connector,
        address: &Address,
        kept: &mut Option<Connection>,
    ) -> Result<Configuration, Error> {
        let connection = match kept.take().filter(Connection::is_answering) {
            Some(connection) => kept.insert(connection),
            None => kept.insert(self.connect(connector, address).await?),
        };
        // In the middle of a failover, only the second of these names the new primary.
        let mut request = Request::default();
        request.add(redis::cmd("SENTINEL").arg("MASTER").arg(&self.primary_name));
        request.add(redis::cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(&self.primary_name));
        let mut replies = connection.send(Lane::Upkeep, request).await?;
        let Some((host, port)) = convert(replies.swap_remove(1))? else {
            let message = format!("the Sentinel knows no primary named {:?}", self.primary_name);
            return Err(Error::new(ErrorKind::InvalidConfig, message));
        };
        let mut state: HashMap<String, Value> = convert(replies.swap_remove(0))?;
        let epoch = state.remove("config-epoch").map_or(Ok(0), convert)?;
        Ok(Configuration { epoch, primary: Address::Tcp(host, port) })
    }

    async fn connect(&self, connector: &Connector, address: &Address) -> Result<Connection, Error> {
        let greeted = match &self.login {
            Some(login) => connector.connect_as(address, Some(login)).await,
            None => connector.connect_to_sentinel(address).await,
        };
        let greeted =
            greeted.map_err(|error| Error::new(error.kind(), format!("Sentinel: {error}")))?;
        if greeted.mode != Mode::Sentinel {
            let message = "the server is not a Sentinel: give its address in a redis:// URL";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        greeted.connection.listen(News(Arc::clone(&self.on_news)), CONNECT_TIMEOUT);
        // This only makes a failover known sooner, so a user who may not subscribe does without.
        let mut subscribe = Request::default();
        for channel in ["+promoted-slave", "+switch-master"] {
            subscribe.add(redis::cmd("SUBSCRIBE").arg(channel));
        }
        greeted.connection.send(Lane::Upkeep, subscribe).await?;
        Ok(greeted.connection)
    }
}

/// Passes on that a Sentinel has announced a failover.
struct News(Arc<Notify>);

impl Listener for News {
    fn on_push(&self, _: PushKind, _: Vec<Value>) {
        self.0.notify_one();
    }
}
