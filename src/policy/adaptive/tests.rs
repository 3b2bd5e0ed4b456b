//! The adaptive policy of one shard, driven without a cache.

use super::*;
use crate::facts::Sizing;
use crate::policy::{Admission, Policy};

const NEW_KEY: Need = Need { incoming: 1, spared: None };

struct Rig {
    policy: Adaptive,
    list: FrequencyList,
    facts: Facts,
}

impl Rig {
    /// `len` entries, each used `uses` times after all have entered.
    fn used(len: u32, uses: u32) -> Self {
        let policy = Adaptive::new(&Shared::new(Policy::Adaptive, Admission::Always));
        let mut rig = Self { policy, list: FrequencyList::new(), facts: Facts::new(Sizing::Alike) };
        for hash in (0..len).map(|key| KeyHash(key.wrapping_mul(0x9e37_79b9))) {
            let Self { policy, list, facts } = &mut rig;
            let slot = facts.push(hash, Size::UNIT);
            list.push();
            policy.notice(list, facts, Event::Reshaped);
            policy.enter(list, facts, slot, Arrival::new(hash));
        }
        (0..uses).for_each(|_| rig.touch(slots(len)));
        rig
    }

    fn touch(&mut self, slots: impl Iterator<Item = Slot>) {
        slots.for_each(|slot| self.policy.touch(&mut self.list, &self.facts, slot, 1));
    }

    fn victim(&mut self, need: Need) -> Slot {
        self.policy.victim(&mut self.list, &self.facts, need).unwrap().slot
    }
}

fn slots(len: u32) -> impl Iterator<Item = Slot> {
    (0..len as usize).map(Slot::new)
}

#[test]
fn however_often_a_victim_is_sought_each_search_moves_few_entries() {
    let mut rig = Rig::used(10_000, 5);
    for most in [16, 8, 8] {
        let before = rig.list.marks.clone();
        rig.victim(NEW_KEY);
        assert_eq!(
            slots(10_000).filter(|&slot| before[slot] != rig.list.marks[slot]).count(),
            most
        );
    }
}

#[test]
fn uses_count_after_a_halving_in_the_window_and_the_list() {
    let mut rig = Rig::used(1_000, 11);
    rig.policy.halve_until(&mut rig.list, 1);
    for expected in [7, 8] {
        rig.touch(slots(1_000));
        assert!(slots(1_000).all(|slot| rig.policy.count(&rig.list, slot) == expected));
    }
    assert_eq!(rig.policy.checked_len(&rig.list, &rig.facts), 1_000);
}

#[test]
fn a_newcomer_needs_a_higher_count_than_the_victim() {
    // The last two entries are the window.
    let mut rig = Rig::used(10, 0);
    assert_eq!(rig.victim(NEW_KEY), Slot::new(8));
    rig.touch(slots(10).skip(8));
    assert!(rig.victim(NEW_KEY) < Slot::new(8));
}

#[test]
fn a_cold_newcomer_goes_while_the_list_is_not_yet_sorted() {
    let mut rig = Rig::used(1_000, 0);
    (0..5).for_each(|_| rig.touch(slots(990)));
    // The window is within its share, so the victim would otherwise be an entry of main.
    let victim = rig.victim(Need { incoming: 0, spared: None });
    assert_eq!(rig.policy.count(&rig.list, victim), 1);
}
