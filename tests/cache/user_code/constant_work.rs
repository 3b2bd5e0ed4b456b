//! An operation touches its own entry and its victim, however many others there are.

use std::cell::RefCell;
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
