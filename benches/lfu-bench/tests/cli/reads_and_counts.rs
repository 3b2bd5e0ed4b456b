//! Rows that are writes, or that stand for many requests, are never counted as one read in silence.

use crate::support::{assert_reads_as_clean, keys, lines, run, timed};

#[test]
fn a_table_of_targets_counts_get_and_head_alone() {
    let rows = lines(|key| format!("{},/{key}\nPOST,/form", ["GET", "head"][key as usize % 2]));
    let table = format!("method,url\n{rows}CONNECT,a.test:443\n");
    assert_reads_as_clean(&table, "--key-column url").says("left out 301 not GET or HEAD");
    run(&table, "--key-column url --only method=GET,HEAD,POST").says("600 requests");
    let payments = format!("method,url\n{}", lines(|key| format!("card,/{key}")));
    assert_reads_as_clean(payments, "--key-column url");
}

#[test]
fn a_request_line_is_keyed_by_its_target_in_any_column() {
    let rows = timed(|time, key| {
        format!("{time},GET /{key} HTTP/1.{}\n{time},POST /{key} HTTP/1.1", time % 2)
    });
    assert_reads_as_clean(rows, "--key-column 2");
}

#[test]
fn writes_get_a_warning_with_an_option_that_leaves_them_out() {
    for (read, write) in [
        ("GET", "POST"),
        ("gets", "cas"),
        ("GET_LEASE", "SET_LEASE"),
        ("Read", "Write"),
        ("R", "W"),
        ("REST.GET.OBJECT", "REST.PUT.OBJECT"),
        ("GetObject", "PutObject"),
    ] {
        let rows = timed(|time, key| format!("{time},k{key},{read}\n{time},w{key},{write}"));
        for (header, column) in [("", "3"), ("time,id,what\n", "what")] {
            let table = format!("{header}{rows}");
            let warned = run(&table, "--key-column 2");
            warned.says("warning: 300 of 600 rows are not reads");
            warned.says(&format!("pass --only {column}={read} "));
            assert_reads_as_clean(&table, &format!("--key-column 2 --only {column}={read}"));
            run(&table, &format!("--key-column 2 --only {column}={read},{write}"))
                .does_not_say("warning");
        }
    }
}

#[test]
fn writes_are_noticed_late_in_a_file_and_in_logs() {
    let reads = lines(|key| format!("k{key},get")).repeat(5);
    run(format!("key,x\n{reads}k1,set\n"), "--format csv").says("1 of 1501 rows are not reads");
    let json = lines(|key| {
        format!(
            "{{\"key\":{key},\"a\":{{\"op\":\"get\"}}}}\n{{\"key\":0,\"a\":{{\"op\":\"set\"}}}}"
        )
    });
    run(&json, "").says("pass --only a.op=get ");
    assert_reads_as_clean(json, "--only a.op=get");
    let w3c = format!("#Fields: key verb\n{}", lines(|key| format!("{key} GET\n0 PUT")));
    run(w3c.repeat(2), "").says("600 of 1200 rows are not reads");
}

#[test]
fn operations_in_an_unknown_code_get_a_note() {
    let rows = lines(|key| format!("{},{key}", if key == 0 { "28" } else { "2a" }));
    let run = assert_reads_as_clean(format!("op,lbn\n{rows}"), "--key-column lbn");
    run.says("every row counts, whatever column op holds (2a: ");
}

#[test]
fn a_row_may_stand_for_several_requests() {
    let row = |run: &[u64]| format!("{0},GET,9,{1}\n{0},SET,9,1\n", run[0], run.len());
    let rows: String = keys().chunk_by(|a, b| a == b).map(row).collect();
    let table = format!("key,op,size,op_count\n{rows}7,GET,9,0\n");
    let warned = run(&table, "--format csv");
    warned.says("pass --count-column op_count");
    warned.says("pass --only op=GET ");
    assert_reads_as_clean(&table, "--only op=get --count-column op_count")
        .says("left out 1 with a count of 0");
    let ones = format!("key,count\n{}", lines(|key| format!("{key},1")));
    assert_reads_as_clean(ones, "--format csv");
}

#[test]
fn counts_that_were_summed_by_key_get_a_warning() {
    let rows: String = (1..50).map(|key| format!("/{key},{key}\n")).collect();
    run(format!("key,hits\n{rows}"), "--count-column hits").says("sorted or summed by key");
}

#[test]
fn a_bad_count_or_filter_is_named() {
    for count in ["", "-1", "1.5", "9999999"] {
        run(format!("key,n\na,{count}\n"), "--count-column n").fails_with("line 2: the count");
    }
    run("key,op\na,get\n", "--only verb=get").fails_with("--only with one of: key, op");
    run("key,op\na,get\n", "--only op=got").fails_with("no requests found; left out 1 by --only");
    run("key,op\na,get\n", "--only get").fails_with("such as op=GET,HEAD");
}
