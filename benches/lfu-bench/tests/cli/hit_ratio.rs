//! Hit ratios that can be worked out by hand, and the checks for CI.

use crate::support::{Folder, key_list, lines, number};

/// Ten laps over four keys. With room for two, LRU never hits, and keeping two hits 18 times in 40.
fn round_robin() -> Folder {
    Folder::new().with("loop.txt", "a\nb\nc\nd\n".repeat(10))
}

#[test]
fn round_robin_separates_the_policies() {
    let rows = round_robin().run("hit-ratio loop.txt --csv --capacities 2 --shards 1").rows();
    assert_eq!(rows[0]["optimal"], "45.00");
    assert_eq!(rows[0]["lru"], "0.00");
    assert_eq!(rows[0]["exact-oldest"], "0.00");
    // The first key stays, and the other three share the second place.
    assert_eq!(rows[0]["exact-newest"], "22.50");
    assert_eq!(rows[0]["lfu_cache"], "22.50");
}

#[test]
fn with_ample_room_every_cache_misses_each_key_once() {
    let rows = round_robin().run("hit-ratio loop.txt --csv --capacities 900G").rows();
    let caches = rows[0]
        .keys()
        .filter(|name| !["trace", "capacity", "best_peer", "gap"].contains(&name.as_str()));
    assert_eq!(caches.map(|name| &rows[0][name]).collect::<Vec<_>>(), ["90.00"; 11]);
}

#[test]
fn earned_admission_keeps_hot_entries_from_a_large_cold_one() {
    let hot: String = (0..90).map(|key| format!("{key},100\n")).collect();
    let table = format!("key,size\n{}large,9000\n{hot}", hot.repeat(4));
    let options = "--csv --sizes --capacities 10000 --caches earned,adaptive";
    let row =
        &Folder::new().with("t.csv", table).run(&format!("hit-ratio t.csv {options}")).rows()[0];
    // Only the first request for each key misses: 360 of 451 hit.
    assert_eq!(row["earned"], "79.82");
    assert!(number(row, "adaptive") < 70.0, "{row:?}");
}

#[test]
fn our_lru_in_one_shard_hits_as_the_lru_crate_does() {
    let options = "--csv --capacities 5,20 --shards 1 --caches our_lru,lru,adaptive";
    for row in Folder::new().with("t", key_list()).run(&format!("hit-ratio t {options}")).rows() {
        assert_eq!(row["our_lru"], row["lru"]);
        assert_ne!(row["our_lru"], row["adaptive"]);
    }
}

#[test]
fn a_reader_fills_the_cache_on_a_miss_and_is_no_peer() {
    let options = "--csv --capacities 4 --caches adaptive,reader";
    let row = &round_robin().run(&format!("hit-ratio loop.txt {options}")).rows()[0];
    assert_eq!(row["reader"], "90.00");
    assert!(!row.contains_key("best_peer"), "{row:?}");
}

#[test]
fn a_cache_that_outgrows_its_capacity_is_not_the_best_peer() {
    let options = "--csv --capacities 2 --caches adaptive,lru,scc,papaya";
    let row = &round_robin().run(&format!("hit-ratio loop.txt {options}")).rows()[0];
    assert_eq!([&row["scc"], &row["papaya"], &row["best_peer"]], ["90.00", "90.00", "0.00"]);
}

#[test]
fn default_capacities_follow_the_distinct_keys() {
    for (distinct, expected) in
        [(9_999, ["999", "2499", "4999", ""]), (10_000, ["100", "500", "2000", ""])]
    {
        let keys: String = (0..distinct).map(|key| format!("{key}\n")).collect();
        let rows = Folder::new().with("t", keys).run("hit-ratio t --csv --caches optimal").rows();
        assert_eq!(Vec::from_iter(rows.iter().map(|row| &row["capacity"])), expected);
    }
}

#[test]
fn the_last_row_is_the_mean_and_the_gap_is_to_peers_only() {
    let rows = round_robin()
        .run("hit-ratio loop.txt --csv --capacities 2,4 --caches adaptive,optimal,lru")
        .rows();
    let mean = &rows[2];
    assert_eq!([&mean["trace"], &mean["optimal"], &mean["best_peer"]], ["mean", "67.50", "45.00"]);
    assert!((number(mean, "gap") - (number(mean, "adaptive") - 45.0)).abs() < 0.011);
}

#[test]
fn sizes_make_capacities_bytes() {
    let table = format!("key,size\n{}", "a,600\nb,600\nhuge,9000\n".repeat(10));
    let run = Folder::new()
        .with("t.csv", table)
        .run("hit-ratio t.csv --csv --size-column size --capacities 1199,1200,1M");
    let rows = run.rows();
    assert_eq!([0, 1, 2].map(|at| &rows[at]["lru"]), ["0.00", "60.00", "90.00"]);
    for cache in
        ["adaptive", "exact-oldest", "quick_cache", "moka", "tinyufo", "foyer_lfu", "foyer_s3fifo"]
    {
        assert!(number(&rows[0], cache) <= 30.0, "{cache} holds two");
        assert_eq!(rows[2][cache], "90.00", "{cache}");
    }
    assert_eq!([&rows[0]["optimal"], &rows[0]["lfu_cache"]], ["", ""]);
    run.says("no figure for lfu_cache: lfu_cache has no weights");
    run.says("no figure for optimal");
}

/// With room for 1,000 bytes, `large` fits beside `a` but not beside both `a` and `b`.
fn mixed_sizes() -> Folder {
    Folder::new().with("t.csv", "key,size\na,100\na,100\nlarge,900\nlarge,900\nb,100\na,100\n")
}

#[test]
fn byte_hit_ratios_follow_those_of_requests() {
    let run = |options| mixed_sizes().run(&format!("hit-ratio t.csv --capacities 1000 {options}"));
    let csv = run("--sizes --csv").stdout();
    assert!(csv.contains("foyer_s3fifo,best_peer,gap,gdsf,adaptive_bytes,"), "{csv}");
    let row = &run("--sizes --csv").rows()[0];
    // LRU gives up `a` for `b`, and GDSF gives up `large`.
    assert_eq!([&row["lru"], &row["lru_bytes"]], ["33.33", "45.45"]);
    assert_eq!([&row["gdsf"], &row["gdsf_bytes"]], ["50.00", "50.00"]);

    let text = run("--sizes --caches lru").stdout();
    let (requests, bytes) = text.split_once("\n\n").unwrap();
    assert!(requests.contains("percent of requests") && requests.contains("33.33"), "{text}");
    assert!(bytes.contains("percent of bytes") && bytes.contains("45.45"), "{text}");
    assert!(!run("--csv").stdout().contains("bytes"));
}

#[test]
fn gdsf_lets_go_of_what_is_no_longer_used() {
    // Each eviction raises the newcomers, which pass the three uses of `old` at their sixth miss.
    let trace = "old\n".repeat(3) + &"a\nb\n".repeat(10);
    let run = Folder::new().with("t", trace).run("hit-ratio t --csv --caches gdsf --capacities 2");
    assert_eq!(run.rows()[0]["gdsf"], format!("{:.2}", 100.0 * 16.0 / 23.0));
}

#[test]
fn a_reference_with_bytes_brings_sizes_and_capacities() {
    let run = |gdsf_bytes: &str| {
        let reference = format!(
            "trace\tcapacity\tgdsf_requests\tgdsf_bytes\tmoka_bytes\tcaffeine_bytes\n\
             t\t1000\t50.00\t{gdsf_bytes}\t12.00\t99.00\n"
        );
        let folder = mixed_sizes().with("known.tsv", reference);
        folder.run("hit-ratio t.csv --csv --reference known.tsv --caches adaptive,gdsf")
    };
    let matching = run("50.00");
    let row = &matching.rows()[0];
    assert_eq!([&row["capacity"], &row["best_peer_bytes"]], ["1000", "12.00"]);
    matching.says("all 2 deterministic figures match");
    matching.says("not among our caches: caffeine");
    run("50.01").fails_with("gdsf_bytes has 50.00, the reference 50.01");
}

#[test]
fn a_byte_mean_below_its_floor_fails() {
    let folder = Folder::new().with("t.csv", "key,size\na,1\na,1\nb,6\n");
    let run = |floors| folder.run(&format!("hit-ratio t.csv --capacities 1k {floors}"));
    assert!(run("--min-mean 33 --min-byte-mean 12.5").stdout().contains("12.50"));
    run("--min-mean 33 --min-byte-mean 12.6").fails_with("byte mean, 12.500%, is below 12.6%");
    run("--min-mean 34 --min-byte-mean 12.5").fails_with("mean, 33.333%, is below 34%");
}

#[test]
fn a_seed_repeats_the_result() {
    let folder = Folder::new().with("t", key_list());
    let run =
        || folder.run("hit-ratio t --caches adaptive,exact-oldest --shards 4 --seed 7").stdout();
    assert_eq!(run(), run());
}

#[test]
fn the_reference_checks_deterministic_caches_and_supplies_peers() {
    let run = |lfu_cache: &str, capacity: u32| {
        let reference = format!(
            "trace\tcapacity\toptimal\tlfu_cache\tmoka\nloop\t2\t45.00\t{lfu_cache}\t33.00\n"
        );
        round_robin().with("known.tsv", reference).run(&format!(
            "hit-ratio loop.txt --csv --capacities {capacity} --shards 1 --reference known.tsv \
             --caches adaptive,exact-newest,optimal,lfu_cache"
        ))
    };
    let matching = run("22.50", 2);
    assert_eq!(matching.rows()[0]["best_peer"], "33.00");
    matching.says("all 3 deterministic figures match");
    run("22.51", 2).fails_with("2 of 3 figures differ");
    run("22.50", 3).fails_with("no row for loop at capacity 3");
    run("high", 2).fails_with("line 2: \"high\" is not a number");
}

#[test]
fn a_mean_below_the_floor_fails() {
    let run = |floor| {
        round_robin()
            .run(&format!("hit-ratio loop.txt --caches adaptive --capacities 4 --min-mean {floor}"))
    };
    assert!(run("90").stdout().contains("90.00"));
    run("90.01").fails_with("90.000%, is below 90.01%");
}

#[test]
fn the_chart_names_each_trace_and_cache() {
    let folder = round_robin().with("a&b.txt", lines(|key| format!("k{key}")));
    folder.run("hit-ratio loop.txt a&b.txt --caches adaptive,lru --svg out.svg").stdout();
    let svg = folder.read("out.svg");
    for label in ["<svg", "loop", "a&amp;b", "adaptive", "lru", "<polyline"] {
        assert!(svg.contains(label), "{label}");
    }
}
