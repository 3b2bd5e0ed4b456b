//! `LfuCache` evicts exactly as the model does.

use proptest::prelude::*;
use proptest::sample::select;
use sharded_lfu::{LfuCache, TieBreak};

use super::naive::{Naive, Order, Times, Value};
use super::{KEYS, seeded};
use crate::support::{TIE_BREAKS, sorted};

#[derive(Clone, Copy, Debug)]
enum Call {
    Get,
    Insert,
    TryInsert,
    Remove,
    Pop,
    RetainOthers,
    Clear,
    SetCapacity,
}

fn calls() -> impl Strategy<Value = Call> {
    prop_oneof![
        30 => Just(Call::Get),
        30 => Just(Call::Insert),
        10 => select(&[Call::TryInsert, Call::Remove, Call::Pop][..]),
        3 => select(&[Call::RetainOthers, Call::Clear, Call::SetCapacity][..]),
    ]
}

fn check(tie_break: TieBreak, capacity: usize, calls: Vec<(Call, usize)>) {
    let mut cache = LfuCache::with_tie_break(capacity, tie_break);
    let (mut model, order) = (Naive::new(capacity, Times::default()), Order::ByCount(tie_break));
    for (step, (call, key)) in calls.into_iter().enumerate() {
        let (value, mut spared) = (Value { step, weight: 1 }, Some(key));
        match call {
            Call::Get => assert_eq!(cache.get(&key).copied(), model.get(key)),
            Call::Insert => assert_eq!(cache.insert(key, value), model.insert(key, value, None)),
            Call::TryInsert => {
                assert_eq!(cache.try_insert(key, value), model.try_insert(key, value));
            }
            Call::Remove => assert_eq!(cache.remove(&key), model.remove(key)),
            Call::Pop => {
                let coldest = model.least_used(order, None);
                assert_eq!(cache.pop_lfu(), coldest.map(|key| (key, model.remove(key).unwrap())));
            }
            Call::RetainOthers => {
                cache.retain(|other, _| other % 3 != key % 3);
                model.retain(|other| other % 3 != key % 3);
            }
            Call::Clear => {
                cache.clear();
                model.retain(|_| false);
            }
            Call::SetCapacity => {
                cache.set_capacity(key);
                (model.capacity, model.wanted_capacity, spared) = (key, key, None);
            }
        }
        model.evict_in_order(order, spared);

        cache.assert_invariants();
        assert_eq!(sorted(cache.iter().map(|(&key, &value)| (key, value))), model.contents());
        assert_eq!(cache.peek_lfu().map(|(&key, _)| key), model.least_used(order, None));
        assert_eq!(cache.peek(&key).copied(), model.peek(key));
        assert_eq!(cache.frequency(&key), model.live(key).map(|entry| entry.uses));
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn it_matches_the_model(
        tie_break in select(&TIE_BREAKS[..]),
        capacity in 0..KEYS,
        calls in prop::collection::vec((calls(), 0..KEYS), 0..300),
    ) {
        check(tie_break, capacity, calls);
    }
}
