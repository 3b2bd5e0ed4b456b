//! An operation touches its own entry and its victim, however many others there are.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::probe::*;
use crate::support::for_each_policy;

#[test]
fn no_get_or_insert_visits_other_entries_as_a_shard_grows_and_evicts() {
    for_each_policy(1, |setup| {
        let (cache, ran) = (probed(setup, 5_000).build(), Rc::new(RefCell::new(Vec::new())));
        let log = Rc::clone(&ran);
        let requests = || {
            for key in (0..8_000).chain(0..4_000).map(probe) {
                if cache.read(&key, |_| ()).is_none() {
                    cache.insert(key, probe(1));
                }
                let ran = ran.take();
                let count = |kind| ran.iter().filter(|&&code| code == kind).count();
                assert!(count(UserCode::Hash) <= 2, "a key was hashed again: {ran:?}");
                assert!(count(UserCode::Weigher) <= 1, "an entry was weighed again: {ran:?}");
                assert!(count(UserCode::Clone) == 0 && count(UserCode::Drop) <= 3, "{ran:?}");
                assert!(count(UserCode::Eq) <= 32, "{ran:?}");
            }
        };
        watching(move |code| log.borrow_mut().push(code), requests);
    });
}

#[test]
fn pinning_and_updating_run_user_code_only_for_their_own_entry() {
    for_each_policy(1, |setup| {
        let cache = probed(setup, 1_000).build();
        (0..1_000).for_each(|key| _ = cache.insert(probe(key), probe(1)));
        let (key, ran) = (probe(7), Rc::new(RefCell::new(Vec::new())));
        let log = Rc::clone(&ran);
        let calls = || cache.pin(&key) && cache.update(&key, |_| ()).is_some() && cache.unpin(&key);
        assert!(watching(move |code| log.borrow_mut().push(code), calls));
        ran.borrow_mut().retain(|&code| code != UserCode::Eq);
        use UserCode::{Hash, Weigher};
        assert_eq!(ran.take(), [Hash, Hash, Weigher, Hash]);
    });
}

#[test]
fn a_key_with_many_beaten_loads_costs_no_more_than_one_with_a_single_load() {
    type Beat = fn(&Probed);
    let beats: [Beat; 2] = [|cache| _ = cache.remove(&probe(1)), Probed::clear];
    for beat in beats {
        for_each_policy(1, |setup| {
            let (cache, compared) = (probed(setup, 10).build(), Rc::new(Cell::new(0)));
            let counter = Rc::clone(&compared);
            let requests = || {
                let hung = (0..500).map(|_| {
                    let guard = cache.get_or_guard(&probe(1)).err().unwrap();
                    beat(&cache);
                    assert!(compared.take() <= 2);
                    guard
                });
                drop(Vec::from_iter(hung));
            };
            watching(
                move |code| counter.set(counter.get() + usize::from(code == UserCode::Eq)),
                requests,
            );
            cache.assert_invariants();
        });
    }
}
