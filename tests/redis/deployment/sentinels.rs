//! Three sentinels that watch one pair, under the name `main`.

use std::collections::HashMap;

use super::{Failover, Pair};
use crate::server::{Server, wait_until};

/// For how many milliseconds a primary may be silent, normally and when a test has stopped it.
const PATIENT: u32 = 600_000;
const QUICK: u32 = 500;

/// An election with no winner is repeated after twice this many milliseconds.
const FAILOVER_TIMEOUT: u32 = 3000;

pub struct Sentinels(pub [Server; 3]);

impl Sentinels {
    pub fn watch(pair: &Pair) -> Self {
        Self::watch_with(pair, &[])
    }

    pub fn watch_with(pair: &Pair, options: &[&str]) -> Self {
        let sentinels = Self([(); 3].map(|()| Server::with(&[options, &["--sentinel"]].concat())));
        for sentinel in &sentinels.0 {
            sentinel.run(&format!("SENTINEL MONITOR main 127.0.0.1 {} 2", pair.primary.port));
        }
        sentinels.set("failover-timeout", FAILOVER_TIMEOUT);
        sentinels.set("down-after-milliseconds", PATIENT);
        // They learn of the standby from the primary, which stops listing it if a test breaks replication.
        sentinels.wait_for_all("the sentinels knew the standby", |view| view["num-slaves"] == "1");
        sentinels
    }

    pub fn url(&self) -> String {
        let addresses = self.0.each_ref().map(|it| format!("127.0.0.1:{}", it.port));
        let scheme = if self.0[0].has_tls() { "rediss" } else { "redis" };
        format!("{scheme}+sentinel://{}/main", addresses.join(","))
    }

    pub(super) fn notice_failures_quickly(&self) {
        self.wait_for_all("the sentinels knew each other and the standby", |view| {
            view["num-other-sentinels"] == "2" && view["num-slaves"] == "1"
        });
        self.set("down-after-milliseconds", QUICK);
    }

    /// Returns once every sentinel names `standby` as the primary.
    pub(super) fn promote(&self, standby: &Server, cause: Failover) {
        let port = standby.port.to_string();
        if cause == Failover::Planned {
            // It refuses until it has heard from the standby, and while a failover is under way.
            wait_until("a sentinel promoted the standby", || {
                let view = view_of(&self.0[0]);
                if view["port"] != port && view["flags"] == "master" {
                    _ = self.0[0].try_ask::<()>(&["SENTINEL", "FAILOVER", "main"]);
                }
                view["port"] == port
            });
        }
        self.wait_for_all("the sentinels named the new primary", |view| view["port"] == port);
        self.set("down-after-milliseconds", PATIENT);
    }

    fn wait_for_all(&self, what: &str, holds: impl Fn(&HashMap<String, String>) -> bool) {
        wait_until(what, || self.0.iter().all(|sentinel| holds(&view_of(sentinel))));
    }

    fn set(&self, setting: &str, millis: u32) {
        for sentinel in &self.0 {
            sentinel.run(&format!("SENTINEL SET main {setting} {millis}"));
        }
    }
}

/// What a sentinel believes about the primary.
fn view_of(sentinel: &Server) -> HashMap<String, String> {
    sentinel.ask(&["SENTINEL", "MASTER", "main"])
}
