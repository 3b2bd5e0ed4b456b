//! What a Rust collection is expected to implement, and the bounds that it must not ask for.

use std::cell::Cell;
use std::error::Error;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use sharded_lfu::{
    Builder, Compute, ConfigError, InsertError, IntoIter, Iter, LfuCache, ShardedLfu, Stats,
};

use crate::support::{for_each_setup, sorted};

/// Neither `Clone` nor `Debug`.
#[derive(Hash, PartialEq, Eq)]
struct Opaque(u8);

// The compiler checks these.
const _: () = {
    const fn shareable<T: Send + Sync>() {}
    const fn unwind_safe<T: UnwindSafe + RefUnwindSafe>() {}
    const fn error<T: Error + Send + Sync + 'static>() {}

    shareable::<ShardedLfu<String, Arc<str>>>();
    shareable::<ShardedLfu<u8, Cell<u8>>>();
    shareable::<Builder<String, String>>();
    shareable::<Iter<'_, String, String>>();
    shareable::<IntoIter<String, String>>();
    shareable::<LfuCache<String, String>>();
    shareable::<Stats>();
    unwind_safe::<ShardedLfu<String, String>>();
    error::<ConfigError>();
    error::<InsertError<Opaque, Opaque>>();
};

#[test]
fn keys_and_values_need_not_be_clone() {
    let cache = ShardedLfu::new(2);
    assert!(cache.insert(Opaque(1), Opaque(10)).is_none());
    cache.try_insert(Opaque(2), Opaque(20)).unwrap();
    assert!(cache.compute(Opaque(2), |_| Compute::Put(Opaque(21))) == Some(Opaque(20)));
    assert_eq!(cache.read(&Opaque(2), |value| value.0), Some(21));
    assert!(cache.pop_lfu() == Some((Opaque(1), Opaque(10))));
    assert!(cache.remove(&Opaque(2)) == Some(Opaque(21)));
}

#[test]
fn keys_and_values_may_borrow_or_have_no_size() {
    let text = String::from("borrowed");
    let borrowing = ShardedLfu::new(1);
    borrowing.insert(&text[..3], &text[3..]);
    assert_eq!(borrowing.get("bor"), Some("rowed"));

    let empty = ShardedLfu::new(1);
    assert_eq!((empty.insert((), ()), empty.insert((), ())), (None, Some(())));
}

#[test]
fn collecting_keeps_every_key_with_its_last_value() {
    let pairs = [(1, 'a'), (2, 'b'), (1, 'c')];
    assert_eq!(sorted(ShardedLfu::from_iter(pairs)), [(1, 'c'), (2, 'b')]);
    assert_eq!(sorted(LfuCache::from_iter(pairs)), [(1, 'c'), (2, 'b')]);
}

#[test]
fn extending_inserts_within_the_capacity_and_into_iter_yields_it_all() {
    for_each_setup(|setup| {
        let mut cache = setup.cache(100);
        cache.extend((0..50).map(|key| (key, key)));
        assert_eq!(cache.len(), 50);
        (&cache).extend((50..150).map(|key| (key, key)));
        let borrowed = sorted(&cache);
        let owned = cache.into_iter();
        assert_eq!(owned.len(), 100);
        assert_eq!(sorted(owned), borrowed);
    });
}

#[test]
fn debug_shows_totals_and_no_entry() {
    let cache = ShardedLfu::new(77);
    cache.insert("password", Opaque(1));
    let shown = format!("{cache:?}");
    assert!(shown.contains("len: 1") && shown.contains("capacity: 77"), "{shown}");
    assert!(!shown.contains("password"));
}

#[test]
fn a_refused_insert_says_why_and_hands_back_the_pair() {
    let cache = ShardedLfu::builder(5).weigher(|_, weight| *weight).build();
    cache.insert("held", 1);
    let occupied = cache.try_insert("held", 9).unwrap_err();
    let too_heavy = cache.try_insert("new", 9).unwrap_err();
    assert!(occupied.to_string().contains("already") && too_heavy.to_string().contains("heavier"));
    assert_eq!((occupied.into_inner(), too_heavy.into_inner()), (("held", 9), ("new", 9)));
    assert_eq!(sorted(cache), [("held", 1)]);
}
