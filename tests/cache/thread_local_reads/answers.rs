//! What the calls return.

use std::cell::RefCell;
use std::sync::{Arc, Barrier, mpsc};
use std::{mem, thread};

use futures_lite::future::block_on;
use sharded_lfu::ShardedLfu;

use super::super::reader::WRITES;
use super::{beside_idle_thread, heat, on_ended_thread};
use crate::support::*;

/// Each reads the key 1, and loads the value 2.
const READS: [fn(&Weighted) -> Option<usize>; 7] = [
    |cache| cache.get(&1),
    |cache| Some(cache.get_or_insert_with(&1, || 2)),
    |cache| cache.try_get_or_insert_with(&1, || Ok::<_, ()>(2)).ok(),
    |cache| Some(block_on(cache.get_or_insert_async(&1, async { 2 }))),
    |cache| cache.get_or_guard(&1).ok(),
    |cache| block_on(cache.get_or_guard_async(&1)).ok(),
    |cache| cache.lookup(&1).try_get_or_guard_for(secs(1)).unwrap().ok(),
];

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs threads")]
fn hits_of_every_reading_call_need_no_shard() {
    for read in READS {
        let builder = ShardedLfu::builder(10).shards(1).thread_local_reads();
        let (cache, ..) =
            observed(builder.time_to_live(secs(9)).time_to_idle(secs(9)).refresh_after(secs(5)));
        fill(&cache, [1]);
        (0..100).for_each(|_| _ = read(&cache));
        let step = Barrier::new(2);
        thread::scope(|scope| {
            scope.spawn(|| cache.read(&1, |_| (step.wait(), step.wait())));
            step.wait();
            assert!((0..5_000).all(|_| read(&cache) == Some(1)));
            step.wait();
        });
        assert_eq!(cache.stats().hits, 5_101);
    }
}

#[test]
fn no_call_gives_the_older_value_once_a_write_has_returned() {
    for_each_policy(3, |setup| {
        for (write, read) in WRITES.into_iter().flat_map(|write| READS.map(|read| (write, read))) {
            let cache = setup.builder(100).weigher(|_, it| *it).thread_local_reads().build();
            fill(&cache, (1..50).rev());
            heat(&cache, 1);
            (2..25).for_each(|key| _ = cache.remove(&key));
            write(&cache);
            assert_ne!(read(&cache), Some(1));
        }
    });
}

#[test]
fn a_copy_expires_with_its_entry_to_the_nanosecond() {
    for read in READS {
        let builder = ShardedLfu::builder(10).thread_local_reads();
        let (cache, clock, _) = observed(builder.time_to_live(secs(10)));
        fill(&cache, [1]);
        heat(&cache, 1);
        clock.advance(secs(10) - NANOSECOND);
        assert_eq!(read(&cache), Some(1));
        clock.advance(NANOSECOND);
        assert_ne!(read(&cache), Some(1));
    }
}

#[test]
fn a_copied_value_is_refreshed_on_time_whichever_call_copied_it() {
    for load in &READS[1..] {
        let builder = ShardedLfu::builder(10).thread_local_reads();
        let (cache, clock, _) = observed(builder.refresh_after(secs(10)));
        fill(&cache, [1]);
        heat(&cache, 1);
        clock.advance(secs(10) - NANOSECOND);
        assert_eq!(load(&cache), Some(1));
        clock.advance(NANOSECOND);
        heat(&cache, 1);
        assert_ne!(load(&cache), Some(1));
    }
}

#[test]
fn a_lookup_is_asked_once_whether_a_copied_value_will_do() {
    let cache: Weighted = ShardedLfu::builder(10).thread_local_reads().build();
    fill(&cache, [1]);
    heat(&cache, 1);
    let mut rejects = true;
    assert!(cache.lookup(&1).reload_if(|_| mem::take(&mut rejects)).get_or_guard().is_err());
}

#[test]
fn caches_on_one_thread_keep_their_copies_apart() {
    let caches = Vec::from_iter((0..50).map(|number| {
        let seeded = sharded_lfu::DefaultHashBuilder::with_seed(1);
        let cache = ShardedLfu::builder(10).thread_local_reads().hasher(seeded).build();
        cache.insert("key".to_owned(), number);
        cache
    }));
    for number in rounds(caches.len(), 100) {
        assert_eq!(caches[number].get("key"), Some(number));
    }
}

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs threads")]
fn a_thread_local_destructor_can_read_whenever_it_runs() {
    struct ReadOnDrop(Arc<Weighted>, mpsc::Sender<Option<usize>>);

    impl Drop for ReadOnDrop {
        fn drop(&mut self) {
            self.1.send((0..100).fold(None, |_, _| self.0.get(&1))).unwrap();
        }
    }

    thread_local!(static LAST_WORDS: RefCell<Option<ReadOnDrop>> = const { RefCell::new(None) });
    for (reads_before, reads_after) in [(0, 0), (100, 0), (0, 100)] {
        let cache = Arc::new(ShardedLfu::builder(10).thread_local_reads().build());
        let (sender, answers) = mpsc::channel();
        fill(&cache, [1]);
        on_ended_thread(|| {
            super::read(&cache, 1, reads_before);
            LAST_WORDS.set(Some(ReadOnDrop(Arc::clone(&cache), sender)));
            super::read(&cache, 1, reads_after);
        });
        assert_eq!(answers.recv(), Ok(Some(1)));
        assert_eq!(cache.stats().hits as usize, 100 + reads_before + reads_after);
    }
}

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs threads")]
fn a_write_ends_the_copies_of_other_threads() {
    let cache: Weighted = ShardedLfu::builder(10).thread_local_reads().build();
    fill(&cache, [1]);
    heat(&cache, 1);
    beside_idle_thread(|| _ = cache.insert(1, 2), || assert_eq!(cache.get(&1), Some(2)));
}
