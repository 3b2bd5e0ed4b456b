//! Changes to a source's rows, and the ways in which its cache is told of them.

use sharded_lfu::{Admission, RemovalCause};

use super::World;
use crate::simulation::{Dice, Key, Row, check};

impl World {
    pub(super) fn write_at_random(&self, side: usize, key: Key, dice: &mut Dice) {
        let (loading, source) = (&self.sides[side].cache, &self.sides[side].source);
        let (cache, row) = (loading.cache(), source.write(key));
        let every_row = || (0..self.plan.keys).map(|key| source.row(key));
        match dice.roll(1..=16) {
            1..=6 => {
                loading.invalidate(&key);
                self.note_invalidations(side, [row]);
            }
            7..=9 => self.insert(side, row),
            10 => {
                cache.retain(|&key, value| value.row == source.row(key));
                self.note_invalidations(side, every_row());
            }
            11 => {
                cache.retain_keys(|other| other % 2 != key % 2);
                self.note_invalidations(side, every_row().filter(|row| row.key % 2 == key % 2));
            }
            12 => {
                cache.clear();
                self.note_invalidations(side, every_row());
            }
            13 if !self.plan.sides[side].settings.is_roomy => {
                cache.set_capacity(dice.roll(0..=self.plan.keys) as usize);
            }
            // The cache is not told, and may serve the old row until it loads the key again.
            _ => {}
        }
        self.check_weight(side);
    }

    fn insert(&self, side: usize, row: Row) {
        let (cache, settings) = (self.sides[side].cache.cache(), &self.plan.sides[side].settings);
        let value = self.make_value(side, row, true);
        let weight = if settings.has_weigher { value.weight() } else { 1 };
        let evictions = cache.stats().evictions;
        cache.insert(row.key, value.clone());
        self.note_invalidations(side, [row]);
        let (present, fits) = (cache.peek(&row.key), weight <= cache.capacity());
        if let Some((_, RemovalCause::Rejected)) = value.removed.get() {
            let may_decline = settings.has_weigher && settings.admission == Admission::Earned;
            check!(!fits || may_decline, "promise 2: {row:?} fits, but was rejected");
            check!(present.is_none(), "promise 2: {row:?} was rejected, but the old value stays");
            check!(cache.stats().evictions == evictions, "promise 2: rejected {row:?} evicted");
        } else {
            check!(present.is_some_and(|it| it.is(&value)), "promise 3: {row:?} is not readable");
        }
    }

    fn note_invalidations(&self, side: usize, rows: impl IntoIterator<Item = Row>) {
        for row in rows {
            self.sides[side].history.note_invalidation(row);
            self.sides[side].ledger.note_write(row.key);
        }
    }
}
