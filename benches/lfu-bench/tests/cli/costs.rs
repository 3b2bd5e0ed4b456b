//! The costs of misses: reading them, and what each cache saves.

use crate::support::{Folder, Row, Run, key_list, lines, number, run, timed};

const NGINX: &str = "--key-column 6 --cost-column 11";

/// It varies between the requests for one key.
fn milliseconds(time: usize, key: u64) -> u64 {
    1 + key % 7 * 40 + time as u64 % 3
}

fn seconds(time: usize, key: u64) -> String {
    format!("0.{:03}", milliseconds(time, key))
}

fn table() -> String {
    format!("key,ms\n{}", timed(|time, key| format!("/{key},{}", milliseconds(time, key))))
}

fn combined(user: &str, key: u64, tail: &str) -> String {
    format!(
        "10.0.0.1 - {user} [10/Oct/2025:13:55:36 +0000] \"GET /{key} HTTP/1.1\" 200 512 \"-\" \
         \"Mozilla/5.0 (X11; Linux)\" {tail}"
    )
}

fn replay(content: impl AsRef<[u8]>, options: &str) -> Run {
    let arguments = format!("hit-ratio t --csv --seed 1 --shards 1 {options}");
    Folder::new().with("t", content).run(&arguments)
}

/// The row of a cache that has room for every key, so that only first requests miss.
fn with_ample_room(table: &str, options: &str) -> (Row, Run) {
    let run = replay(table, &format!("--caches lru --capacities 1000 --cost-column ms {options}"));
    (run.rows().remove(0), run)
}

/// Twenty laps over 200 keys, of which every tenth costs 100 times more.
fn laps() -> String {
    let row = |key| format!("/{key},10,{}\n", if key % 10 == 0 { "0.5" } else { "0.005" });
    format!("key,size,time\n{}", String::from_iter((0..200).map(row)).repeat(20))
}

#[test]
fn a_hit_saves_the_cost_of_its_own_request() {
    let (row, run) = with_ample_room("key,ms\na,1.5\nb,4\na,0.5\nb,2e0\n", "");
    assert_eq!([&row["lru"], &row["lru_saved"]], ["50.00", "31.25"]);
    run.says("the costs run from 0.5 to 4");
}

#[test]
fn a_missing_cost_is_the_keys_latest_or_else_its_first() {
    // The costs are taken to be 2, 2, 6, 6, 0 and 0.
    let (row, run) = with_ample_room("key,ms\na,-\na,2\na,6\na,\nb,-\nb,NULL\n", "");
    assert_eq!(row["lru_saved"], "87.50");
    run.says("4 requests have no cost: 2 take that of another request for their key, and 2 count");
}

#[test]
fn each_request_of_a_count_has_the_cost() {
    let (row, _) = with_ample_room("key,ms,n\na,2,4\nb,12,1\n", "--count-column n");
    assert_eq!(row["lru_saved"], "30.00");
}

#[test]
fn every_format_and_unit_gives_the_same_figures() {
    let caches = "--caches adaptive,lru --capacities 5,20";
    let expected = replay(table(), &format!("{caches} --cost-column ms")).stdout();
    let nginx = timed(|time, key| combined("-", key, &seconds(time, key)));
    // A user's name is not quoted, so a space in it moves every later column.
    let moved = timed(|time, key| {
        combined(if time % 50 == 7 { "Ann Lee" } else { "-" }, key, &seconds(time, key))
    });
    let json =
        timed(|time, key| format!(r#"{{"uri":"/{key}","up":{{"s":{}}}}}"#, seconds(time, key)));
    let w3c = timed(|time, key| format!("GET /{key} {}", milliseconds(time, key)));
    for (content, options) in [
        (table(), "--key-column 1 --cost-column 2"),
        (nginx, NGINX),
        (moved, NGINX),
        (json, "--cost-column up.s"),
        (format!("#Fields: cs-method cs-uri-stem time-taken\n{w3c}"), "--cost-column time-taken"),
    ] {
        let run = replay(content, &format!("{caches} {options}"));
        assert_eq!(run.stdout(), expected, "{options}");
        run.does_not_say("warning");
    }
}

#[test]
fn miss_cost_saves_more_with_and_without_sizes() {
    for room in ["--capacities 40", "--capacities 400 --sizes"] {
        let rows = replay(laps(), &format!("--caches adaptive --cost-column time {room}")).rows();
        let figure = |name| number(&rows[0], name);
        // Forty entries cannot serve more than a fifth of the requests.
        assert!(figure("miss_cost") <= 20.0, "{rows:?}");
        assert!(figure("miss_cost_saved") > figure("adaptive_saved") + 30.0, "{rows:?}");
        let left = (100.0 - figure("miss_cost_saved")) / (100.0 - figure("adaptive_saved"));
        assert!((figure("cost_cut") - 100.0 * (1.0 - left)).abs() < 0.05, "{rows:?}");
        assert!((figure("hit_change") - figure("miss_cost") + figure("adaptive")).abs() < 0.02);
        assert_eq!(rows[0].contains_key("miss_cost_bytes"), room.contains("--sizes"));
    }
}

#[test]
fn costs_add_columns_and_change_no_other() {
    let options = "--caches adaptive,lru --capacities 5";
    let plain = replay(key_list(), options).rows().remove(0);
    let costed = replay(key_list(), &format!("{options} --synthetic-costs")).rows().remove(0);
    assert_eq!(plain.len(), ["trace", "capacity", "adaptive", "lru", "best_peer", "gap"].len());
    assert!(plain.iter().all(|(name, figure)| costed[name] == *figure), "{costed:?}");
}

#[test]
fn a_terminal_and_a_chart_show_the_cost_apart() {
    let folder = Folder::new().with("t.csv", table());
    let run = folder.run("hit-ratio t.csv --cost-column ms --caches adaptive --svg chart.svg");
    assert!(
        run.stdout().contains("\n\nPercent of the cost that hits saved, by capacity in entries")
    );
    assert!(folder.read("chart.svg").contains("t: cost"));
}

#[test]
fn synthetic_costs_follow_the_crc_of_the_key() {
    // Only `o` has a CRC-32 that is a multiple of ten, so its hit saves 100 of 203.
    let keys = "123456789\no\nb\no\nc\n";
    let run = replay(keys, "--caches lru --capacities 9 --synthetic-costs");
    assert_eq!(run.rows()[0]["lru_saved"], "49.26");
    run.says("the costs are synthetic");
}

#[test]
fn the_cut_is_held_to_its_floor() {
    let options = "--caches adaptive --capacities 40 --cost-column time --min-cost-cut";
    replay(laps(), &format!("{options} 28")).does_not_say("below");
    replay(laps(), &format!("{options} 99")).fails_with("is below 99%");
}

#[test]
fn a_cost_that_is_no_plain_number_is_an_error() {
    for cost in ["12ms", "-1", "\"1,5\"", "inf", "1e40"] {
        let run = run(format!("{}/1,{cost}\n/2,3\n", table()), "--cost-column ms");
        run.fails_with("line 302: the cost");
    }
    run("key,ms\na,0\na,-\n", "--cost-column ms").fails_with("every cost is 0 or missing");
}

#[test]
fn a_cost_that_may_have_moved_is_an_error() {
    let log = lines(|key| combined("-", key, &format!("200 0.{key}1")));
    // After a retry, nginx lists the status of each upstream server.
    let retried = combined("-", 1, "502, 200 0.3");
    run(log + &retried, "--key-column 6 --cost-column 12").fails_with("the cost may have moved");
}

#[test]
fn costs_that_suggest_a_misread_get_a_warning() {
    let log = lines(|key| combined("-", key, "0.1"));
    run(log, "--key-column 6 --cost-column 7").says("warning: the costs look like HTTP statuses");
    let dated = format!("key,at\n{}", timed(|time, key| format!("/{key},{time}")));
    run(dated, "--cost-column at").says("warning: the costs hardly differ");
    run(table() + "/1,9e6\n", "--cost-column ms").says("warning: one request costs 9000000");
    run("key,ms\na,1\nb,2\nc,-\nc,-\nc,-\n", "--cost-column ms")
        .says("warning: 3 requests have no");
    run(format!("key\n{}", key_list()), "--cost-column key").says("are the same column");
}

#[test]
fn options_that_cannot_work_are_refused() {
    let folder = Folder::new().with("t.csv", table()).with("t.json", "{\"key\":1}\n");
    for (arguments, message) in [
        ("hit-ratio t.csv --cost-column time", "no column \"time\""),
        ("hit-ratio t.json --cost-column time", "pass --cost-column with one of: key"),
        ("hit-ratio t.csv --cost-column ms --synthetic-costs", "cannot be used with"),
        ("hit-ratio t.csv --caches miss_cost", "need costs"),
        ("hit-ratio t.csv --min-cost-cut 5", "need costs"),
        ("memory --trace t.csv --cost-column ms", "only hit-ratio uses costs"),
        ("memory --caches miss_cost", "only hit-ratio has it"),
    ] {
        folder.run(arguments).fails_with(message);
    }
}
