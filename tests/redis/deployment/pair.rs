//! A primary, and the standby that copies it.

use std::mem;
use std::time::Instant;

use crate::server::{Server, wait_until};

pub struct Pair {
    pub primary: Server,
    pub standby: Server,
    /// When each of the two was last promoted, the primary first.
    promotions: [Option<Instant>; 2],
}

impl Pair {
    /// The servers know nothing of each other yet.
    pub(super) fn unlinked(options: &[&str]) -> Self {
        let [primary, standby] = [(); 2].map(|()| Server::with(options));
        Self { primary, standby, promotions: [None; 2] }
    }

    pub fn start(options: &[&str]) -> Self {
        let pair = Self::unlinked(options);
        pair.standby.run(&format!("REPLICAOF 127.0.0.1 {}", pair.primary.port));
        pair.wait_for_standby();
        pair
    }

    /// Returns once the standby has every write that the primary had taken when this was called.
    pub fn wait_for_standby(&self) {
        wait_until("the standby was linked", || self.is_linked());
        let offset = self.primary.figure("master_repl_offset:");
        wait_until("the standby caught up", || self.standby.figure("slave_repl_offset:") >= offset);
    }

    pub fn is_linked(&self) -> bool {
        self.standby.info("master_link_status:").as_deref() == Some("up")
    }

    /// The standby gets no more writes, because it now logs in as a user who does not exist.
    pub fn break_replication(&self) {
        self.standby.run("CONFIG SET masteruser nobody");
        self.standby.run("CONFIG SET masterauth nothing");
        self.standby.drop_connections("master");
    }

    pub fn restore_replication(&self) {
        for server in [&self.primary, &self.standby] {
            server.ask::<()>(&["CONFIG", "SET", "masterauth", ""]);
        }
    }

    pub(super) fn swap_roles(&mut self) {
        mem::swap(&mut self.primary, &mut self.standby);
        self.promotions = [Some(Instant::now()), self.promotions[0]];
    }

    pub(super) fn last_promotion_of_standby(&self) -> Option<Instant> {
        self.promotions[1]
    }
}
