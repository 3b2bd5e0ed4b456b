//! A level between a loading cache and its loader, which it shares with other processes.
//!
//! The limit on loads protects the source, so a job takes no turn to look in the second level, or to
//! wait for another process's load. It asks for the right to load only once it has a turn, so that
//! other processes never wait for this one's queue.

mod detour;

use std::time::Duration;

use futures_util::future::BoxFuture;

use super::Loaded;

pub(crate) trait SecondLevel<K, V>: Send + Sync {
    fn fetch(&self, key: K, terms: Terms) -> Box<dyn Fetch<V>>;

    /// Told of each call of a loader, as it begins.
    fn count_load(&self);
}

#[derive(Clone, Copy)]
pub(crate) struct Terms {
    /// Only the loader may answer, whatever the second level holds.
    pub(crate) is_reload: bool,
    /// The callers will not wait longer than this for other processes' loads.
    pub(crate) longest_wait: Option<Duration>,
}

/// One job's dealings with the second level about one key. It never fails: if the level is out of
/// reach, the key is missing. Dropping it gives up the right to load.
pub(crate) trait Fetch<V>: Send {
    /// With `will_load`, a key that is missing is loaded at once, so others should wait for that.
    fn look(&mut self, will_load: bool) -> BoxFuture<'_, Found<V>>;

    /// Ready when it is time to look again for a key that was [`Found::Busy`].
    fn wait(&mut self) -> BoxFuture<'_, ()>;

    /// Ready when the key may have changed, at any time since the fetch began.
    fn news(&mut self) -> BoxFuture<'_, ()>;

    /// Passes on what the loader has just returned, and says how long to keep it here.
    fn share(&mut self, loaded: Loaded<V>, load_time: Duration) -> BoxFuture<'_, Loaded<V>>;

    /// Notes that the job is ending with this answer from [`look`](Self::look).
    fn count_hit(&self);

    /// An answer from the latest look that was too old to use, unless the loader fails.
    fn take_fallback(&mut self) -> Option<Answer<V>>;
}

pub(crate) enum Found<V> {
    Answer(Answer<V>),
    Missing,
    /// Another process is loading the key.
    Busy,
}

pub(crate) struct Answer<V> {
    pub(crate) loaded: Loaded<V>,
    /// How long ago it was loaded.
    pub(crate) age: Duration,
}
