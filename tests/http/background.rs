//! `stale-while-revalidate`.

use sharded_lfu::http::CacheLayer;

use crate::rig::*;

const LINES: [&str; 2] = ["cache-control: max-age=60, stale-while-revalidate=600", "etag: \"1\""];

fn stale() -> Rig {
    let rig = Rig::with(CacheLayer::builder(1 << 20).max_body_size(4));
    rig.miss(get("/", &[]), ok(&LINES, "old"));
    rig.pass(61);
    rig
}

/// Gets the old page, and lets the task that this may start reach the origin.
async fn ask<const N: usize>(rig: &Rig) -> [Asked; N] {
    assert_eq!(rig.hit(get("/", &[])).body(), "old");
    rig.run_for(0).await;
    rig.asked()
}

#[test]
fn outside_a_runtime_the_client_waits_for_the_revalidation() {
    assert_eq!(stale().miss(get("/", &[]), ok(&LINES, "new")).body(), "new");
}

#[tokio::test(start_paused = true)]
async fn clients_get_the_old_page_while_one_task_fetches_the_new() {
    let (rig, (answer, feed)) = (stale(), streamed(&[FRESH]));
    let [asked] = ask(&rig).await;
    ask::<0>(&rig).await;
    asked.answer(answer);
    feed.send("new");
    ask::<0>(&rig).await;
    drop(feed);
    rig.run_for(0).await;
    assert_eq!(rig.hit(get("/", &[])).body(), "new");
    let stats = rig.cache.stats();
    assert_eq!((stats.misses, stats.hits, stats.stale), (1, 4, 3));
}

#[tokio::test(start_paused = true)]
async fn the_task_asks_for_the_whole_response_with_the_caches_own_conditions() {
    let rig = stale();
    let part = rig.hit(get("/", &["range: bytes=1-", "if-none-match: \"0\"", "x-own: 1"]));
    assert_eq!((part.body().as_str(), cache_status(&part).as_str()), ("ld", "hit; ttl=-1"));
    rig.run_for(0).await;
    let [asked] = rig.asked();
    let sent = ["range", "if-none-match", "x-own"].map(|n| field(asked.request.headers(), n));
    assert_eq!(sent, ["", "\"1\"", "1"]);
    asked.answer(response(304, &[], ""));
    rig.run_for(0).await;
    assert_eq!(cache_status(&rig.hit(get("/", &[]))), "hit; ttl=60");
}

#[tokio::test(start_paused = true)]
async fn clients_wait_beyond_the_window_or_where_stale_is_refused() {
    let rig = stale();
    assert!(!rig.has(get("/", &["cache-control: no-cache"])));
    assert!(!rig.has(request("HEAD", "/", &[])));
    rig.miss(get("/strict", &[]), ok(&[LINES[0], "cache-control: must-revalidate"], ""));
    rig.pass(599);
    assert!(!rig.has(get("/", &[])) && !rig.has(get("/strict", &[])));
}

#[tokio::test(start_paused = true)]
async fn every_kind_of_failure_lengthens_the_pause() {
    let failures: [fn(Asked); 4] = [
        |asked| asked.answer(response(503, &[], "")),
        |asked| asked.answer(response(429, &[], "")),
        drop,
        |asked| {
            let (answer, feed) = streamed(&[FRESH]);
            feed.fail();
            asked.answer(answer);
        },
    ];
    let rig = stale();
    for (fail, pause) in failures.into_iter().zip([1, 2, 4, 8]) {
        let [asked] = ask(&rig).await;
        fail(asked);
        rig.run_for(0).await;
        rig.pass(pause - 1);
        ask::<0>(&rig).await;
        rig.pass(1);
    }
    ask::<1>(&rig).await;
}

#[tokio::test(start_paused = true)]
async fn a_task_that_hangs_is_cancelled() {
    let (rig, (answer, feed)) = (stale(), streamed(&[FRESH]));
    let [asked] = ask(&rig).await;
    asked.answer(answer);
    rig.run_for(59).await;
    ask::<0>(&rig).await;
    rig.run_for(1).await;
    assert!(feed.is_unread());
    rig.pass(1);
    ask::<1>(&rig).await;
}

#[tokio::test(start_paused = true)]
async fn a_task_stores_nothing_that_a_client_could_not() {
    let (endless, feed) = streamed(&[FRESH]);
    feed.send("more than the limit");
    let private = [[FRESH, "set-cookie: a=b"], [FRESH, "cache-control: private"]];
    for answer in [endless, ok(&[FRESH], "large"), ok(&private[0], ""), ok(&private[1], "")] {
        let rig = stale();
        let [asked] = ask(&rig).await;
        asked.answer(answer);
        rig.run_for(0).await;
        assert!(feed.is_unread());
        assert_eq!(rig.cache.stats().urls, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_purge_beats_a_task() {
    let rig = stale();
    let [asked] = ask(&rig).await;
    rig.cache.purge_all();
    asked.answer(response(304, &[], ""));
    rig.run_for(0).await;
    assert_eq!(rig.cache.stats().urls, 0);
}

#[tokio::test(start_paused = true)]
async fn the_number_of_tasks_is_bounded() {
    let (rig, page) = (Rig::new(), |number| get(&format!("/{number}"), &[]));
    for number in 0..300 {
        rig.miss(page(number), ok(&LINES, ""));
        tokio::task::yield_now().await;
    }
    rig.pass(61);
    assert!((0..300).all(|number| rig.has(page(number))));
    rig.run_for(0).await;
    drop(rig.asked::<256>());
    rig.run_for(0).await;
    rig.hit(page(299));
    rig.run_for(0).await;
    rig.asked::<1>();
}

#[tokio::test(start_paused = true)]
async fn a_setting_lets_s_maxage_go_with_stale_while_revalidate() {
    for allows in [false, true] {
        let rig = Rig::with(CacheLayer::builder(1 << 20).s_maxage_allows_stale(allows));
        let line = "cache-control: s-maxage=60, stale-while-revalidate=600";
        rig.miss(get("/", &[]), ok(&[line], ""));
        rig.miss(get("/strict", &[]), ok(&[line, "cache-control: proxy-revalidate"], ""));
        rig.pass(61);
        assert_eq!([rig.has(get("/", &[])), rig.has(get("/strict", &[]))], [allows, false]);
    }
}
