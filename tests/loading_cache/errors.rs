//! Failed loads, and what their callers can do with the error.

use std::error::Error;
use std::future::Ready;
use std::io::{self, ErrorKind};
use std::sync::Arc;

use anyhow::anyhow;
use sharded_lfu::{LoadError, LoadingCache, ShardedLfu};
use tokio::time::Instant;

use crate::rig::*;

type BoxError = Box<dyn Error + Send + Sync>;

fn failing<E: Send + Sync + 'static>(error: fn() -> E) -> LoadingCache<u64, String, E> {
    LoadingCache::new(ShardedLfu::new(10), move |_| async move { Err(error()) })
}

/// What `?` makes of the cache's error in a function that fails with `Outer`.
async fn propagated<Outer: From<LoadError<E>>, E: Send + Sync + 'static>(
    error: fn() -> E,
) -> Outer {
    let read = async { Ok(failing(error).get(&7).await?) };
    read.await.unwrap_err()
}

#[tokio::test]
async fn the_question_mark_works_in_a_spawned_task_with_a_borrowed_key() {
    async fn fetch(name: String) -> anyhow::Result<Option<u16>> {
        Ok(Some(name.parse()?))
    }
    let ports: LoadingCache<String, u16, anyhow::Error> =
        LoadingCache::new(ShardedLfu::new(10), fetch);
    let task = tokio::spawn(async move {
        assert_eq!(ports.get("80").await?, Some(80));
        assert_eq!(
            ports.get_many("80 443".split(' ').map(|port| port.trim_matches('/'))).await?.len(),
            2
        );
        anyhow::Ok(ports.get("http").await?)
    });
    assert_eq!(task.await.unwrap().unwrap_err().to_string(), "invalid digit found in string");
}

#[tokio::test]
async fn an_anyhow_error_keeps_its_causes_through_the_question_mark() {
    let error = || anyhow!("refused").context("no user 7");
    assert_eq!(propagated::<anyhow::Error, _>(error).await.to_string(), "no user 7: refused");
    assert_eq!(propagated::<BoxError, _>(error).await.to_string(), "no user 7: refused");
    assert_eq!(propagated::<io::Error, _>(error).await.to_string(), "no user 7: refused");
}

#[tokio::test]
async fn an_io_error_keeps_its_kind_message_and_code() {
    let denied = || io::Error::new(ErrorKind::PermissionDenied, "not yours");
    let error: io::Error = propagated(denied).await;
    assert_eq!((error.kind(), error.to_string()), (denied().kind(), denied().to_string()));
    let error: io::Error = propagated(|| io::Error::from_raw_os_error(2)).await;
    assert_eq!(error.raw_os_error(), Some(2));
    assert_eq!(propagated::<anyhow::Error, _>(denied).await.to_string(), "not yours");
    assert_eq!(io::Error::from(LoadError::<io::Error>::TimedOut).kind(), ErrorKind::TimedOut);
}

#[tokio::test]
async fn a_boxed_error_keeps_its_message_and_source() {
    let error: BoxError =
        propagated(|| BoxError::from(anyhow!("refused").context("no user"))).await;
    assert!(error.to_string().starts_with("no user"));
    assert_eq!(error.source().unwrap().to_string(), "refused");
}

#[tokio::test]
async fn any_type_can_be_the_error() {
    assert_eq!(failing(|| ()).get(&7).await, Err(LoadError::Failed(Arc::new(()))));
}

#[tokio::test(start_paused = true)]
async fn an_error_panic_or_timeout_reaches_every_waiter_and_the_key_loads_again() {
    type Fault = fn(&mut State);
    let faults: [(Fault, &str); 3] = [
        (|state| state.is_down = true, "connection refused"),
        (|state| state.panics = true, "the loader panicked: a bad row"),
        (|state| state.delay = TTL, "the load timed out"),
    ];
    for (fault, message) in faults {
        let source = Source::taking(millis(100));
        let rows = source.builder().load_timeout(secs(1)).max_concurrent_loads(1).build();
        let start = Instant::now();
        fault(&mut source.state());
        for answer in get_together(&rows, [7; 5]).await {
            assert_eq!(answer.unwrap_err().to_string(), message);
        }
        assert!(start.elapsed() <= secs(1));
        assert_eq!((source.calls(), rows.cache().stats().load_failures), (1, 1));
        assert_eq!(source.state().running, 0);
        *source.state() = State::default();
        assert_eq!(value(&rows, 7).await, Some(7));
    }
}

#[tokio::test]
async fn a_loader_that_panics_before_it_returns_its_future_gives_an_error() {
    let loader = |key| -> Ready<io::Result<Option<u32>>> { panic!("no key {key}") };
    let rows: Rows = LoadingCache::new(ShardedLfu::new(10), loader);
    for _ in 0..2 {
        assert_eq!(rows.get(&7).await.unwrap_err().to_string(), "the loader panicked: no key 7");
    }
    assert_eq!(rows.stats().panics, 2);
}

#[tokio::test(start_paused = true)]
async fn a_weigher_that_panics_fails_only_its_own_key() {
    let source = Source::default();
    let cache = timed().weigher(|&key, _| if key == 2 { panic!("no weight") } else { 1 });
    let rows = source.behind(cache).bulk_loader(move |keys| source.clone().select(keys)).build();
    assert!(matches!(rows.get_many(&[1, 2, 3]).await, Err(LoadError::Aborted)));
    assert_eq!([1, 2, 3].map(|key| rows.cache().peek(&key)), [Some(1), None, Some(3)]);
}

#[tokio::test]
async fn any_error_can_stay_the_source_through_the_question_mark() {
    let read = async {
        anyhow::Ok(failing(|| std::fmt::Error).get(&7).await.map_err(LoadError::with_source)?)
    };
    let error = read.await.unwrap_err();
    assert!(error.root_cause().is::<std::fmt::Error>());
    let timed_out = anyhow::Error::from(LoadError::<io::Error>::TimedOut.with_source());
    assert_eq!(format!("{timed_out:#}"), "the load failed: the load timed out");
}
