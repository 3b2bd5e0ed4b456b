//! One replica of the released code, which a test drives through standard input and output.
//!
//! The arguments are the URL, the name, and the milliseconds of `timeout`, `lease`, `max_staleness`
//! and `remember_absence`. Each line is a word, an id and a number, with `-` for none:
//!
//! - The test sends `get`, `invalidate`, `invalidate_all` or `redis_hits`. The replica answers with
//!   `ok` or `failed` and the same id.
//! - The replica sends `load` with a key, and the test answers with `loaded` and the value.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{env, io};

use released::ShardedLfu;
use released::redis::NearCache;
use tokio::runtime::Builder;
use tokio::sync::oneshot;

type Loads = Mutex<HashMap<u64, oneshot::Sender<Option<u64>>>>;

fn main() -> io::Result<()> {
    let arguments = Vec::from_iter(env::args().skip(1));
    let span = |at: usize| Duration::from_millis(arguments[at].parse().unwrap());
    let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let loads = Arc::<Loads>::default();
    let (open_loads, next_id) = (Arc::clone(&loads), AtomicU64::new(0));
    let builder = NearCache::builder(ShardedLfu::new(1000), move |key: u64| {
        let (id, (sender, value)) = (next_id.fetch_add(1, Relaxed), oneshot::channel());
        open_loads.lock().unwrap().insert(id, sender);
        println!("load {id} {key}");
        value
    });
    let builder =
        builder.timeout(span(2)).lease(span(3)).max_staleness(span(4)).remember_absence(span(5));
    let cache = runtime.block_on(builder.connect(&arguments[0], &arguments[1]))?;

    for line in io::stdin().lines() {
        let words = Vec::from_iter(line?.split(' ').map(str::to_owned));
        let (id, number) = (words[1].parse().unwrap(), words[2].parse().ok());
        if words[0] == "loaded" {
            _ = loads.lock().unwrap().remove(&id).unwrap().send(number);
            continue;
        }
        let cache = cache.clone();
        runtime.spawn(async move {
            let answer = match words[0].as_str() {
                "get" => cache.get(&number.unwrap()).await.ok(),
                "invalidate" => cache.invalidate(&number.unwrap()).await.ok().map(|()| None),
                "invalidate_all" => cache.invalidate_all().await.ok().map(|()| None),
                "redis_hits" => Some(Some(cache.stats().redis_hits)),
                other => panic!("unknown request {other}"),
            };
            match answer {
                Some(Some(number)) => println!("ok {id} {number}"),
                Some(None) => println!("ok {id} -"),
                None => println!("failed {id} -"),
            }
        });
    }
    Ok(())
}
