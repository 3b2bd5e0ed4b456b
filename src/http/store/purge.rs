//! Removing responses, and keeping those in flight from being stored or joined.

use std::sync::Arc;

use super::fetch::Fetch;
use super::{Store, Stored};
use crate::http::rules::{Spelling, Url};

impl Store {
    pub(crate) fn invalidate(&self, url: &Url) {
        let shard = self.lock_in_flight(url);
        shard.get(url).into_iter().flat_map(|url| url.fetches.values()).for_each(|f| f.revoke());
        self.responses.remove(url);
    }

    pub(crate) fn purge_where(&self, matches: impl Fn(&Url, &Spelling) -> bool) {
        let revoke = |fetch: &Fetch| {
            if matches(&fetch.leader.url, &fetch.leader.spelling) {
                fetch.revoke();
            }
        };
        self.sweep(revoke, |url, stored| matches(url, &stored.head.variant.spelling));
    }

    pub(crate) fn purge_tag(&self, tag: &str) {
        let tag = Arc::from(tag.as_bytes());
        self.sweep(|fetch| fetch.note_purge(&tag), |_, stored| stored.head.has_tag(&tag));
    }

    /// Calls `tell` with every fetch in flight, and removes the responses for which `goes` holds.
    fn sweep(&self, tell: impl Fn(&Fetch), goes: impl Fn(&Url, &Stored) -> bool) {
        // All locks stay held, or a new fetch could revalidate a response that is about to go, and
        // restore it.
        let shards = Vec::from_iter(self.in_flight.iter().map(|shard| shard.lock()));
        let urls = shards.iter().flat_map(|shard| shard.values());
        urls.flat_map(|url| url.fetches.values()).for_each(|fetch| tell(fetch));
        let mut partly_purged = Vec::new();
        self.responses.retain(|url, variants| {
            let going = variants.iter().filter(|stored| goes(url, stored)).count();
            if (1..variants.len()).contains(&going) {
                partly_purged.push(url.clone());
            }
            going < variants.len()
        });
        for url in &partly_purged {
            self.remove_variants(url, |stored| goes(url, stored));
        }
    }
}
