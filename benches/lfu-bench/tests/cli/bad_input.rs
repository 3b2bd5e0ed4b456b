//! What cannot be read for certain is an error that names the cause and the line.

use crate::support::{Folder, gzip, key_list, oracle_general, zstd};

#[track_caller]
fn assert_refused(name: &str, content: impl AsRef<[u8]>, options: &str, message: &str) {
    let folder = Folder::new().with(name, content);
    folder.run(&format!("hit-ratio {name} --caches lru {options}")).fails_with(message);
}

#[test]
fn a_truncated_archive_is_an_error_wherever_it_ends() {
    for archive in [gzip(key_list()), zstd(key_list())] {
        for kept in [2, 5, archive.len() / 2, archive.len() - 1] {
            assert_refused("t", &archive[..kept], "", "archive is truncated");
        }
    }
    let mut damaged = gzip(key_list());
    let checksum = damaged.len() - 6;
    damaged[checksum] ^= 1;
    assert_refused("t.gz", damaged, "", "the gzip archive is damaged");
}

#[test]
fn a_line_may_reach_the_limit_but_not_pass_it() {
    let with_line_of = |length| format!("a\r\n\r\n{}\r\n", "x".repeat(length));
    let folder = Folder::new().with("t", with_line_of(65_536));
    folder.run("hit-ratio t --caches lru").says("2 requests");
    assert_refused("t", with_line_of(65_537), "", "line 3: longer than the limit of 65536 bytes");
}

#[test]
fn what_is_not_a_trace_is_named() {
    assert_refused("t", "", "", "t: no requests found");
    assert_refused("t.csv", "key,size\n", "", "no requests found");
    assert_refused("t", "a\0\n\0", "", "line 1: a NUL byte");
    assert_refused("t.xlsx", "PK\x03\x04..", "", "a zip archive or a spreadsheet");
    Folder::new().run("hit-ratio absent.txt").fails_with("absent.txt");
}

#[test]
fn another_format_is_not_taken_for_a_list_of_keys() {
    assert_refused("-", "time,id\n1,a\n2,a\n", "", "pass --key-column");
    assert_refused("-", "1 8 0 0\n9 8 0 1\n", "", "pass --format arc");
    assert_refused("t.txt", "a\nb\n", "--sizes", "not for a list of keys");
}

#[test]
fn a_column_must_be_clear() {
    let table = "time,id\n1,a\n";
    assert_refused("t.csv", table, "", "line 1 has \"time, id\"");
    assert_refused("t.csv", table, "--key-column lbn", "no column \"lbn\"");
    assert_refused("t.csv", table, "--key-column 3", "no column 3 among 2");
    assert_refused("t.csv", "key,key\na,b\n", "", "several columns");
    assert_refused("t.csv", "a,b\nc,d\n", "--key-column 1", "pass --header yes or --header no");
}

#[test]
fn a_bad_row_is_reported_with_its_line() {
    for (row, message) in [
        ("b", "line 5: 1 fields where the table has 2"),
        ("b,1,000", "line 5: 3 fields"),
        (",1", "line 5: no key"),
        ("b,1.000", "line 5: the size \"1.000\""),
        ("b,1.5", "line 5: the size \"1.5\""),
        ("b,-1", "line 5: the size \"-1\""),
        ("\"b,1", "line 5: a quote is not closed"),
        ("\"b,1\nc\",1", "line 5: the key runs over several lines"),
    ] {
        let table = format!("key,size\na,1\n\na,1\n{row}\nd,1\n");
        assert_refused("t.csv", table, "--size-column size", message);
    }
}

#[test]
fn a_bad_record_is_reported_with_its_place() {
    assert_refused("t.lis", "1 8 0 0\n9 8\n", "", "line 2: expected four whole numbers");
    assert_refused("t.lis", "1 9999999999 0 0\n", "", "line 1: 9999999999 blocks, past the limit");
    assert_refused("t.oracleGeneral", &oracle_general(1)[..50], "", "record 3 is truncated");
    let entry = "::1 - - [10/Oct/2000:13:55:36 -0700] \"GET / HTTP/1.1\" 200 5\n";
    assert_refused("log", [entry, entry, &entry[..45]].concat(), "", "line 3: expected `host");
}

#[test]
fn a_bad_option_is_refused_before_the_run() {
    for (arguments, message) in [
        ("hit-ratio t --capacities 0", "must be above 0"),
        ("hit-ratio t --capacities 100,000", "commas separate values"),
        ("hit-ratio t --shards 0", "shard"),
        ("hit-ratio t --caches lru --min-mean 5", "needs adaptive"),
        ("hit-ratio --svg t t", "must end in .svg"),
        ("hit-ratio t --svg absent/chart.svg", "no folder absent"),
        ("memory --capacities 5G", "the limit is"),
        ("memory --trace t --sizes", "only hit-ratio uses sizes"),
        ("throughput --caches optimal", "only hit-ratio has it"),
        ("throughput --caches quick_cache --ttl 1s", "quick_cache has no expiry"),
        ("throughput --caches adaptiv", "the caches are adaptive, exact-oldest,"),
        ("throughput --caches adaptive+ttl", "+ttl: the settings are +ttl=DURATION,"),
        ("throughput --caches adaptive+ttl=5", "+ttl=5: time unit needed"),
        ("throughput --caches lru+loader", "lru has no call that takes a loader"),
        ("throughput --caches moka+shards=2", "only our caches"),
        ("throughput --caches lru+tti=1s", "lru has no expiry"),
        ("throughput --caches moka+thread_local", "only our caches take it"),
        ("throughput --caches reader --tasks 2", "cannot run with --tasks"),
        ("throughput --tasks 9 --requests 8", "--tasks is above --requests"),
        ("throughput --caches scc+weigher", "scc has no weights"),
        ("throughput --caches moka+loader --workloads writes", "cannot run the writes workload"),
        ("throughput --caches lru --baselines moka", "moka is not among --caches"),
        ("memory --caches reader", "makes no readers"),
        ("throughput --threads 2 --scaling", "needs 1 among --threads"),
    ] {
        Folder::new().with("t", "a\n").run(arguments).fails_with(message);
    }
}
