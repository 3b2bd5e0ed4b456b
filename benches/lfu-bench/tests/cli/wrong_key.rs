//! Every run shows a key, and warns if the keys are really something else.

use crate::support::{Folder, assert_reads_as_clean, lines, oracle_general, run, timed};

fn combined_log() -> String {
    timed(|time, key| {
        let (status, second) = ([200, 200, 304, 404][time % 4], time / 5 % 60);
        format!(
            "10.0.0.{key} - - [01/May/2024:12:00:{second:02} +0000] \"GET /{key} HTTP/1.1\" \
             {status} {} \"-\" \"Agent (a, b)\"",
            1000 + key / 2
        )
    })
}

#[test]
fn every_run_shows_a_sample_key() {
    run("b\na\na\na\n", "").says("sample key: \"a\", the most requested, with 75.0%");
    run("7 2 0 0\n8 1 0 0\n", "--format arc").says("sample key: 8,");
    run(&oracle_general(1)[..24], "--format oracle-general").says("sample key: 0,");
    let folder = Folder::new().with("t", "a\n");
    folder.run("memory --trace t --caches lru").says("sample key: \"a\"");
}

#[test]
fn a_miscounted_column_of_a_combined_log_gets_a_warning() {
    let status = run(combined_log(), "--key-column 7");
    status.says("sample key: \"200\"");
    status.says("warning: the keys look like HTTP statuses");
    status.says("pass --key-column 6");
    run(combined_log(), "--key-column 8").says("warning: the key, column 8, is a number");
    run(combined_log(), "--key-column 4").says("If the keys are times");
    run(combined_log(), "--key-column 10").says("warning: the keys have only 1 different");
    assert_reads_as_clean(combined_log(), "--key-column 6");
    assert_reads_as_clean(combined_log(), "--key-column 1");
}

#[test]
fn keys_that_are_something_else_get_a_warning() {
    let warns = |cell: fn(usize, u64) -> String, warning| {
        let table = timed(|time, key| format!("{},k{key}", cell(time, key)));
        let run = run(table, "--key-column 1 --header no");
        run.says("warning");
        run.says(warning);
    };
    warns(|time, _| ["GET", "POST"][time % 2].into(), "look like methods");
    warns(|time, _| ["TCP_HIT/200", "TCP_MISS/404"][time % 2].into(), "look like HTTP statuses");
    warns(|time, _| (512 << (time % 8)).to_string(), "look like the sizes of disk transfers");
    warns(|time, _| (time / 9 * 9 + time % 2).to_string(), "look like times");
    warns(|time, _| format!("2024-05-{:02}", 1 + time % 28), "look like times");
    warns(|time, _| (time % 1000 / 10).to_string(), "almost no key comes back");
    warns(|time, _| (time % 1000).to_string(), "a row number");
    warns(|_, key| (70 + key / 3).to_string(), "follows from column 2");
}

#[test]
fn a_key_named_like_a_size_or_a_time_gets_a_warning() {
    let table = format!("url,size\n{}", lines(|key| format!("/{key},{key}")));
    run(&table, "--key-column 2").says("warning: the key is size, which by its name");
    run(&table, "--key-column 2").says("choose another with --key-column url");
    run(lines(|key| format!("{key},1")), "--key-column 1 --size-column 1").says("the same column");
}

#[test]
fn keys_that_only_resemble_something_else_get_no_warning() {
    let spellings: [fn(u64) -> String; 6] = [
        |key| (200 + key).to_string(),
        |key| format!("/news/2024-05-{key:02}"),
        |key| format!("10.0.0.12:{}", 4400 + key),
        |key| format!("slot:12:{key:02}"),
        |key| (key << 20).to_string(),
        |key| (1_000_000_000 + key * 7919 % 101).to_string(),
    ];
    for spell in spellings {
        let table = timed(|time, key| format!("{time},{},{}", spell(key), key / 3));
        assert_reads_as_clean(table, "--key-column 2");
    }
}

#[test]
fn a_log_that_is_joined_to_a_list_of_keys_gets_a_warning() {
    for log in [combined_log(), timed(|time, key| format!(r#"{{"ts":{time},"key":{key}}}"#))] {
        let joined = lines(|key| format!("/{key}")) + &log;
        run(&joined, "").says("of the keys are whole lines of a log");
        run(&joined, "--format keys").does_not_say("warning");
    }
}

#[test]
fn a_joined_table_whose_columns_have_moved_is_refused() {
    let first = format!("key,size\n{}", lines(|key| format!("k{key},9")));
    run(format!("{first}size,key\n9,k1\n"), "--key-column key")
        .fails_with("line 302: a header with other columns");
    run(format!("{first}Key,Size\nk1,9\n"), "--key-column key").says("301 requests");
    run(format!("{first}key,9\nk1,9\n"), "--key-column key").says("302 requests");
}
