//! Keys for which the loader finds nothing.

use sharded_lfu::{Compute, ShardedLfu};
use tokio::time::sleep;

use crate::rig::*;

fn without_row_7() -> Source {
    let source = Source::taking(millis(10));
    source.set(7, None);
    source
}

#[tokio::test(start_paused = true)]
async fn by_default_absence_is_shared_with_waiters_but_not_remembered() {
    let source = without_row_7();
    let rows = source.builder().build();
    assert!(get_together(&rows, [7; 5]).await.iter().all(|answer| matches!(answer, Ok(None))));
    assert_eq!(source.calls(), 1);
    source.set(7, Some(70));
    assert_eq!(value(&rows, 7).await, Some(70));
}

#[tokio::test(start_paused = true)]
async fn absence_is_remembered_for_exactly_the_set_time() {
    let source = without_row_7();
    let rows = source.builder().remember_absence(secs(5)).build();
    assert_eq!(value(&rows, 7).await, None);
    source.set(7, Some(70));
    sleep(millis(4_999)).await;
    assert_eq!((value(&rows, 7).await, rows.cache().len()), (None, 0));
    sleep(millis(1)).await;
    assert_eq!((value(&rows, 7).await, source.calls()), (Some(70), 2));
}

#[tokio::test(start_paused = true)]
async fn every_write_ends_an_absence_even_one_that_is_still_being_found() {
    let writes: [fn(&ShardedLfu<u32, u32>); 7] = [
        |cache| _ = cache.remove(&7),
        |cache| _ = cache.insert_with_ttl(7, 0, millis(1)),
        |cache| _ = cache.compute(7, |_| Compute::Remove),
        |cache| _ = cache.insert(7, 70),
        |cache| cache.retain(|_, _| false),
        |cache| cache.retain_keys(|&key| key != 7),
        ShardedLfu::clear,
    ];
    for (number, write) in writes.into_iter().enumerate() {
        for head_start in [millis(5), millis(20)] {
            let source = without_row_7();
            let rows = source.builder().remember_absence(TTL).build();
            spawn_get(&rows, 7);
            sleep(head_start).await;
            source.set(7, Some(70));
            write(rows.cache());
            sleep(millis(20)).await;
            assert_eq!(value(&rows, 7).await, Some(70), "write {number} after {head_start:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn absence_does_not_return_when_a_value_loaded_since_expires() {
    let source = without_row_7();
    let rows = source.builder().remember_absence(TTL).build();
    assert_eq!(value(&rows, 7).await, None);
    rows.cache().get_or_guard(&7).unwrap_err().insert_with_ttl(0, secs(1));
    source.set(7, Some(70));
    sleep(secs(1)).await;
    assert_eq!(value(&rows, 7).await, Some(70));
}
