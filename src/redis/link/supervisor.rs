//! Keeping one keeper for each primary that has buckets.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time;

use super::keeper::Keeper;
use super::{OwnedTask, RETRIES, Shared};
use crate::redis::Error;
use crate::redis::buckets::Buckets;
use crate::redis::error::within;
use crate::redis::keys::Layout;
use crate::redis::net::{Address, CONNECT_TIMEOUT, Servers};
use crate::redis::session::Session;
use crate::redis::topology::{Identity, Locator, Primary};

/// A primary, and the task that keeps a session open to it.
struct Post {
    identity: Identity,
    keeper: Arc<Keeper>,
    _task: OwnedTask,
}

pub(super) async fn supervise(shared: Arc<Shared>, servers: Servers) {
    let mut locator = Locator::new(servers, Arc::clone(&shared.relocate));
    let (mut posts, mut attempts) = (Vec::<Post>::new(), 0_u32);
    loop {
        let sessions = shared.answering_sessions(&posts);
        let located = within(CONNECT_TIMEOUT, locator.locate(&shared.connector, &sessions)).await;
        drop(sessions);
        match located {
            Ok(primaries) => posts = shared.staff(posts, primaries),
            // A server may refuse new connections, as at `maxclients`, while the open ones still work.
            Err(_) if shared.is_healthy() => {}
            Err(error) => {
                shared.count(&error);
                shared.note_tried(Buckets::ALL);
                shared.relocate.notify_one();
            }
        }
        let period = locator.period(&shared.settings);
        if time::timeout(period, shared.relocate.notified()).await.is_ok() {
            attempts = if shared.take_recovery() { 0 } else { attempts.saturating_add(1) };
            // One master that stays down must not delay the news that another has been replaced.
            time::sleep(spread(RETRIES.pause(attempts).min(period))).await;
        }
    }
}

impl Shared {
    fn is_healthy(&self) -> bool {
        self.state.lock().routes.healthy() == Buckets::ALL
    }

    fn take_recovery(&self) -> bool {
        std::mem::take(&mut self.state.lock().has_recovered)
    }

    fn answering_sessions(&self, posts: &[Post]) -> Vec<(Address, Arc<Session>)> {
        let with_address =
            |post: &Post| Some((post.identity.address.clone(), post.keeper.session()?));
        posts.iter().filter_map(with_address).filter(|it| it.1.connection.is_answering()).collect()
    }

    /// Gives each primary a keeper, and each keeper its buckets. The keepers that are left over stop.
    fn staff(self: &Arc<Self>, mut former: Vec<Post>, primaries: Vec<Primary>) -> Vec<Post> {
        former.retain(|post| !post.keeper.has_ended());
        let is_cluster = primaries.iter().any(|it| it.identity.layout == Layout::Cluster);
        let (mut posts, mut unserved) = (Vec::new(), Buckets::ALL);
        let is_replaced = |post: &Post| {
            !primaries.iter().any(|primary| primary.identity.may_be(&post.identity))
                && post.keeper.session().is_some_and(|it| it.connection.is_answering())
        };
        // Only a single primary goes on taking writes once it has been replaced. A cluster's masters stop.
        if !is_cluster && former.iter().any(is_replaced) {
            self.state.lock().left_live_primary = Some(Instant::now());
        }
        self.state.lock().is_cluster = is_cluster;
        for Primary { identity, buckets, greeted } in primaries {
            let known = former.iter().position(|post| post.identity.may_be(&identity));
            let known = known.map(|at| former.swap_remove(at));
            let keeper = known.as_ref().map_or_else(Arc::default, |post| Arc::clone(&post.keeper));
            self.assign(buckets, Some(&keeper));
            unserved = unserved - buckets;
            posts.push(known.unwrap_or_else(|| {
                let run =
                    Arc::clone(&keeper).run(Arc::clone(self), identity.address.clone(), greeted);
                Post { identity, keeper, _task: self.spawn(run) }
            }));
        }
        self.assign(unserved, None);
        if !unserved.is_empty() {
            self.count(&Error::unavailable("some slots of the cluster have no master"));
            self.note_tried(unserved);
        }
        let left = former.iter().filter(|post| post.keeper.session().is_some()).count();
        self.state.lock().lost_sessions += left as u64;
        posts
    }

    /// Hands buckets to a keeper, or to none. Those that change hands lose their local values.
    fn assign(&self, buckets: Buckets, keeper: Option<&Arc<Keeper>>) {
        let mut state = self.state.lock();
        let moving =
            state.routes.select(buckets, |route| keeper.is_none_or(|it| !route.belongs_to(it)));
        let lost = state.routes.detach(moving);
        state.routes.update(moving, |route| route.keeper = keeper.cloned());
        drop(state);
        self.forget(lost);
        if let Some(keeper) = keeper.filter(|_| !moving.is_empty()) {
            keeper.wake();
        }
    }
}

/// A random time from half of `pause` to all of it, so that replicas do not come back at one moment.
fn spread(pause: Duration) -> Duration {
    let random = RandomState::new().hash_one(()) as u8;
    pause - pause / 512 * random.into()
}
