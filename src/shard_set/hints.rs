//! What each shard tells the others about its entries. Every hint is written and read here.

use super::hint_table::{HintTable, NOTHING, Visit};
use super::{Edit, Locked};
use crate::expiry::Stamp;
use crate::policy::Score;

pub(super) struct Hints {
    /// The score of the entry that each shard would give up.
    victims: HintTable,
    /// When each shard may next have an expired entry.
    expiries: HintTable,
}

impl Hints {
    pub(super) fn new(shards: usize) -> Self {
        Self { victims: HintTable::new(shards), expiries: HintTable::new(shards) }
    }

    /// No shard has a victim that scores less.
    #[inline]
    pub(super) fn lowest_score(&self) -> Score {
        self.victims.floor()
    }

    /// Whether some shard may have a victim that scores `limit` or less.
    #[inline]
    pub(super) fn may_have_victim(&self, limit: Score) -> bool {
        self.lowest_score() <= limit
    }

    #[inline]
    pub(super) fn may_have_expired(&self, now: Stamp) -> bool {
        self.expiries.floor() <= now.0
    }

    /// The next shard after `after` whose victim seems to have the lowest score, and that score.
    pub(super) fn lowest_victim(&self, after: usize) -> Option<(usize, Score)> {
        self.victims.lowest(after, 0, None)
    }

    /// The next shard after `after` that may have an expired entry.
    pub(super) fn next_expired(&self, after: usize, now: Stamp) -> Option<usize> {
        let limit = now.0;
        let (number, hint) = self.expiries.lowest(after, limit, None)?;
        (hint <= limit).then_some(number)
    }
}

impl<K, V> Locked<'_, K, V> {
    /// Call it after an entry has been stored or has moved, which may have made a colder victim.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn lower_victim_hint(&self) {
        let victims = &self.set.hints.victims;
        if let Some(score) = self.shard.lowest_score(victims.hint(self.number())) {
            victims.lower(self.number(), score);
        }
    }

    pub(super) fn has_victim_hint(&self) -> bool {
        self.set.hints.victims.hint(self.number()) != NOTHING
    }

    pub(super) fn refresh_victim_hint(&self) {
        self.set.hints.victims.set(self.number(), self.victim_hint());
    }

    /// Publishes the score of a victim that was looked at and stays, or that there is none.
    pub(super) fn set_victim_hint(&self, score: Option<Score>) {
        self.set.hints.victims.set(self.number(), score.unwrap_or(NOTHING));
    }

    /// Call it after an entry has been given a lifetime.
    #[inline]
    pub(super) fn lower_expiry_hint(&self) {
        self.set.hints.expiries.lower(self.number(), self.expiry_hint());
    }

    pub(super) fn refresh_expiry_hint(&self) {
        self.set.hints.expiries.set(self.number(), self.expiry_hint());
    }

    fn victim_hint(&self) -> u64 {
        self.shard.lowest_score(NOTHING).unwrap_or(NOTHING)
    }

    /// [`Stamp::NEVER`] reads as [`NOTHING`].
    #[inline]
    fn expiry_hint(&self) -> u64 {
        self.shard.next_due().0
    }

    pub(super) fn assert_hints_hold(&self) {
        let Hints { victims, expiries } = &self.set.hints;
        let (victim, expiry) = (victims.hint(self.number()), expiries.hint(self.number()));
        assert!(
            self.shard.facts.ranked_len() == 0 || victim != NOTHING,
            "a shard's entries cannot be evicted"
        );
        assert!(expiry <= self.expiry_hint(), "other shards would miss an expired entry");
        assert!(victims.floor() <= victim, "a search would miss a shard's victim");
        assert!(expiries.floor() <= expiry, "a search would miss a shard's expired entries");
    }
}

impl<K, V> Edit<'_, '_, K, V> {
    /// Visits other shards whose victim may score `limit` or less, the lowest first, until one
    /// frees capacity. `visit` is told the score that was hinted.
    pub(super) fn visit_colder_shards(
        &mut self,
        limit: Score,
        mut visit: impl FnMut(&mut Edit<'_, '_, K, V>, Score) -> Visit,
    ) -> bool {
        self.set.hints.victims.visit_lowest(self.number(), 0..=limit, |number, hint| {
            self.visit(number, &mut |other| visit(other, hint))
        })
    }

    /// Visits other shards that may have an expired entry, until one frees capacity.
    pub(super) fn visit_expired_shards(
        &mut self,
        now: Stamp,
        mut visit: impl FnMut(&mut Edit<'_, '_, K, V>) -> Visit,
    ) -> bool {
        let (hints, limit) = (&self.set.hints, now.0);
        hints.may_have_expired(now)
            && hints.expiries.visit_lowest(self.number(), limit..=limit, |number, _| {
                self.visit(number, &mut visit)
            })
    }
}
