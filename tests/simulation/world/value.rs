//! The values in the caches. Each knows where it came from, and notices how it leaves.

use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, Weak};

use sharded_lfu::RemovalCause;

use super::World;
use crate::simulation::{Key, Moment, Row, check};

pub const MOST_WEIGHT: u32 = 4;

#[derive(Clone)]
pub struct Value(Arc<Original>);

pub struct Original {
    pub row: Row,
    /// The cache gets a value at the instant at which it is made.
    pub made: Moment,
    pub removed: OnceLock<(Moment, RemovalCause)>,
    /// Nothing has beaten its load, so it may go only with a notice to the listener.
    must_land: bool,
    side: usize,
    world: Weak<World>,
    _counted: Arc<()>,
}

impl Deref for Value {
    type Target = Original;

    fn deref(&self) -> &Original {
        &self.0
    }
}

impl Value {
    pub fn weight(&self) -> usize {
        (1 + self.row.key.wrapping_add(self.row.version) % MOST_WEIGHT) as usize
    }

    /// Whether `expire_after` and `refresh_after_with` give this value a time.
    pub fn has_own_times(&self) -> bool {
        self.row.version.is_multiple_of(2)
    }

    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Drop for Original {
    fn drop(&mut self) {
        let Some(world) = self.world.upgrade().filter(|world| !world.is_closing.load(Relaxed))
        else {
            return;
        };
        let (row, is_reported) = (self.row, self.removed.get().is_some());
        check!(is_reported || !self.must_land, "rule 2: {row:?} was lost, or left with no notice");
        world.check_unlocked(self.side, row.key);
    }
}

impl World {
    pub(super) fn make_value(&self, side: usize, row: Row, must_land: bool) -> Value {
        Value(Arc::new(Original {
            row,
            made: Moment::now(),
            removed: OnceLock::new(),
            must_land,
            side,
            world: self.this.clone(),
            _counted: Arc::clone(&self.value_count),
        }))
    }

    /// The removal listener.
    pub(super) fn note_removal(&self, side: usize, value: &Value, cause: RemovalCause) {
        let (settings, row) = (&self.plan.sides[side].settings, value.row);
        let is_first = value.removed.set((Moment::now(), cause)).is_ok();
        check!(is_first, "the listener was told twice of {row:?}");
        let is_for_room = matches!(cause, RemovalCause::Evicted | RemovalCause::Rejected);
        check!(!(is_for_room && settings.is_roomy), "promise 1: {row:?} fits, but was {cause:?}");
        if cause == RemovalCause::Expired {
            let earliest = settings.life_of(value).into_iter().chain(settings.time_to_idle).min();
            let is_due = earliest.is_some_and(|life| value.made.at.elapsed() >= life);
            check!(is_due, "promise 3: {row:?} expired early");
        }
        self.check_unlocked(side, row.key);
    }

    /// Promise 6. If the cache ran this under the key's lock, the seed would be reported as stuck.
    pub(super) fn check_unlocked(&self, side: usize, key: Key) {
        self.sides[side].cache.cache().frequency(&key);
    }
}
