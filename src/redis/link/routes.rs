//! Which session each bucket's requests go to.

use std::sync::Arc;

use super::keeper::Keeper;
use crate::redis::buckets::{BUCKETS, Bucket, Buckets};
use crate::redis::session::Session;

#[derive(Default)]
pub(super) struct Route {
    /// The keeper of the primary that is said to have the bucket.
    pub(super) keeper: Option<Arc<Keeper>>,
    /// That keeper's session. It is set only while the session is sure to get the bucket's notices.
    pub(super) session: Option<Arc<Session>>,
    /// The latest heartbeat succeeded.
    pub(super) is_confirmed: bool,
}

impl Route {
    /// The session, if its server is answering and has passed its latest heartbeat.
    pub(super) fn healthy_session(&self) -> Option<&Arc<Session>> {
        self.session.as_ref().filter(|it| self.is_confirmed && it.connection.is_answering())
    }

    pub(super) fn belongs_to(&self, keeper: &Keeper) -> bool {
        self.keeper.as_deref().is_some_and(|own| std::ptr::eq(own, keeper))
    }

    pub(super) fn leads_to(&self, session: &Arc<Session>) -> bool {
        self.session.as_ref().is_some_and(|own| Arc::ptr_eq(own, session))
    }
}

pub(super) struct Routes([Route; BUCKETS]);

impl Default for Routes {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Route::default()))
    }
}

impl Routes {
    pub(super) fn get(&self, bucket: Bucket) -> &Route {
        &self.0[bucket.index()]
    }

    pub(super) fn select(&self, among: Buckets, is_wanted: impl Fn(&Route) -> bool) -> Buckets {
        among.filter(|bucket| is_wanted(self.get(bucket)))
    }

    pub(super) fn healthy(&self) -> Buckets {
        self.select(Buckets::ALL, |route| route.healthy_session().is_some())
    }

    /// The buckets that have no session.
    pub(super) fn adrift(&self) -> Buckets {
        self.select(Buckets::ALL, |route| route.session.is_none())
    }

    pub(super) fn update(&mut self, buckets: Buckets, change: impl Fn(&mut Route)) {
        buckets.iter().for_each(|bucket| change(&mut self.0[bucket.index()]));
    }

    /// Takes their session from these buckets, and returns those that had one.
    pub(super) fn detach(&mut self, buckets: Buckets) -> Buckets {
        let attached = self.select(buckets, |route| route.session.is_some());
        self.update(attached, |route| (route.session, route.is_confirmed) = (None, false));
        attached
    }

    /// Groups these buckets by their sessions. Those that have none are left out.
    pub(super) fn sessions(&self, buckets: Buckets) -> Vec<(Arc<Session>, Buckets)> {
        let mut sessions: Vec<(Arc<Session>, Buckets)> = Vec::new();
        for bucket in buckets.iter() {
            let Some(session) = &self.get(bucket).session else { continue };
            match sessions.iter_mut().rev().find(|(known, _)| Arc::ptr_eq(known, session)) {
                Some((_, its)) => *its |= bucket.into(),
                None => sessions.push((Arc::clone(session), bucket.into())),
            }
        }
        sessions
    }
}
