//! What the single-threaded cache offers beyond the victims that the model checks.

use std::rc::Rc;

use sharded_lfu::{InsertError, LfuCache, TieBreak};

use crate::support::hashers::Constant;
use crate::support::{TIE_BREAKS, sorted};

#[test]
fn it_lends_values_that_are_neither_clone_nor_send() {
    struct Local(Rc<u8>);

    let mut cache = LfuCache::new(1);
    cache.insert("key".to_owned(), Local(Rc::new(1)));
    cache.get_mut("key").unwrap().0 = Rc::new(2);
    assert_eq!(*cache.get("key").unwrap().0, 2);
    assert_eq!(cache.frequency("key"), Some(3));
}

#[test]
fn the_extreme_capacities_work() {
    let mut cache = LfuCache::new(0);
    assert_eq!(cache.insert(1, 1), None);
    assert_eq!(cache.try_insert(1, 1), Err(InsertError::TooHeavy { key: 1, value: 1 }));
    assert!(cache.is_empty());
    cache.set_capacity(usize::MAX);
    cache.extend([(1, 1), (2, 2), (3, 3)]);
    assert_eq!((cache.len(), cache.capacity()), (3, usize::MAX));
}

#[test]
fn a_clone_keeps_the_ranking_and_goes_its_own_way() {
    for tie_break in TIE_BREAKS {
        let mut original = LfuCache::with_tie_break(100, tie_break);
        original.extend((0..400).map(|step| (step * step % 131, step)));
        let mut copy = original.clone();
        let drain =
            |cache: &mut LfuCache<_, _>| Vec::from_iter(std::iter::from_fn(|| cache.pop_lfu()));
        let order = drain(&mut original);
        copy.assert_invariants();
        assert_eq!((order.len(), drain(&mut copy)), (66, order));
    }
}

#[test]
fn values_never_mix_between_keys_of_one_hash() {
    let mut cache = LfuCache::with_hasher(20, TieBreak::Oldest, Constant::default());
    cache.extend((0..100).map(|key| (key, key)));
    (0..100).for_each(|key| assert_eq!(cache.get(&key), (key >= 80).then_some(&key)));
}

#[test]
fn thousands_of_entries_iterate_and_retain_exactly() {
    let mut cache = LfuCache::from_iter((0..10_000).map(|key| (key, ())));
    assert_eq!(cache.iter().len(), 10_000);
    cache.retain(|key, ()| key % 100 == 0);
    assert!(sorted(&cache).into_iter().map(|(&key, ())| key).eq((0..10_000).step_by(100)));
    cache.assert_invariants();
}

#[test]
fn every_value_is_dropped_once() {
    let value = Rc::new(());
    let mut cache = LfuCache::new(10);
    cache.extend((0..100).map(|step| (step % 15, Rc::clone(&value))));
    assert_eq!(Rc::strong_count(&value), 1 + 10);
    cache.set_capacity(4);
    assert_eq!(Rc::strong_count(&value), 1 + 4);
    cache.clear();
    assert_eq!(Rc::strong_count(&value), 1);
}

#[test]
fn debug_shows_the_entries() {
    assert_eq!(format!("{:?}", LfuCache::from_iter([(1, 'a')])), "{1: 'a'}");
}

#[test]
fn a_clone_of_many_large_values_fits_the_stack() {
    let cache: LfuCache<u32, [u8; 1024]> = (0..5_000).map(|key| (key, [key as u8; 1024])).collect();
    let copy = cache.clone();
    copy.assert_invariants();
    assert!(copy.iter().eq(&cache));
}
