//! The default clock, which the tests move by shifting JavaScript's `performance.now()`.

use std::time::Duration;

use sharded_lfu::{Clock, ShardedLfu};

const HOUR: Duration = Duration::from_secs(3600);

/// Puts the real clock back when it is dropped, so that the test runner reports true times.
struct Shifted;

impl Shifted {
    fn skip_hours(&self, hours: u32) {
        let millis = (HOUR * hours).as_millis();
        let shift = format!("now => performance.now = () => now() + {millis}");
        js_sys::eval(&format!("({shift})(performance.now.bind(performance))")).unwrap();
    }
}

impl Drop for Shifted {
    fn drop(&mut self) {
        js_sys::eval("delete performance.now").unwrap();
    }
}

#[test]
fn a_value_lives_for_its_time_to_live() {
    let time = Shifted;
    let cache = ShardedLfu::builder(10).time_to_live(3 * HOUR).build();
    cache.insert("key", 1);
    time.skip_hours(1);
    assert_eq!(cache.get("key"), Some(1));
    assert!((HOUR..=2 * HOUR).contains(&cache.time_left("key").unwrap()));
    time.skip_hours(2);
    assert_eq!(cache.get("key"), None);
}

#[test]
fn a_read_restarts_the_time_to_idle() {
    let time = Shifted;
    let cache = ShardedLfu::builder(10).time_to_idle(3 * HOUR).build();
    (&cache).extend([("read", 1), ("idle", 2)]);
    time.skip_hours(2);
    cache.get("read");
    time.skip_hours(2);
    assert_eq!(cache.purge_expired(), 1);
    assert_eq!((cache.get("read"), cache.get("idle")), (Some(1), None));
}

#[test]
fn a_readers_copy_expires_with_its_entry() {
    let time = Shifted;
    let cache = ShardedLfu::builder(10_000).time_to_live(HOUR).build();
    cache.insert("key", 1);
    let mut reader = cache.reader();
    assert!((0..10_000).all(|_| reader.get("key") == Some(1)));
    time.skip_hours(1);
    assert_eq!(reader.get("key"), None);
}

#[test]
fn an_old_value_is_refreshed() {
    let time = Shifted;
    let cache = ShardedLfu::builder(10).refresh_after(HOUR).build();
    assert_eq!([1, 2].map(|value| cache.get_or_insert_with(&0, || value)), [1, 1]);
    time.skip_hours(1);
    assert_eq!(cache.get_or_insert_with(&0, || 3), 3);
}

#[test]
fn a_users_clock_tells_the_unix_time_by_javascripts_date() {
    struct Stopped;

    impl Clock for Stopped {
        fn now(&self) -> Duration {
            Duration::ZERO
        }
    }

    js_sys::eval("globalThis.realNow = Date.now; Date.now = () => 1234567").unwrap();
    let time = Stopped.unix_time();
    js_sys::eval("Date.now = realNow").unwrap();
    assert_eq!(time, Duration::from_millis(1_234_567));
}
