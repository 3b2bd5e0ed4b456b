//! Logs as servers write them give the result of the bare list of their keys, or say what to pass.

use crate::support::{assert_reads_as_clean, gzip, lines, run, timed};

fn iis() -> String {
    let entries = timed(|time, key| {
        let query = if key % 2 == 0 { "-" } else { "odd=1" };
        format!("{time} GET /p{} {query} Mozilla/5.0+(a;+b,+c) 100", key / 2)
    });
    format!(
        "#Software: Microsoft Internet Information Services 10.0\n#Version: 1.0\n\
         #Fields: time cs-method cs-uri-stem cs-uri-query cs(User-Agent) sc-bytes\n\
         {entries}1 POST /p0 - - 5\n"
    )
}

fn caddy() -> String {
    timed(|time, key| {
        format!(
            r#"{{"ts":{time}.5,"request":{{"method":"GET","uri":"/p?q={key}","headers":{{"Id":["{key}"]}}}},"size":100}}"#
        )
    })
}

#[test]
fn a_w3c_log_is_keyed_by_stem_and_query() {
    assert_reads_as_clean(iis(), "").says("left out 1 not GET or HEAD");
    let log = "#Fields: cs-uri-stem cs-uri-query sc-bytes\n/a - 10\n/a x=1 20\n/a - -\n";
    run(log, "--sizes").says("3 requests, 2 distinct keys of 30 bytes");
    run(log, "--key-column cs-uri-stem").says("3 requests, 1 distinct keys");
    run(log, "--key-column 2").says("left out 2 with no key");
}

#[test]
fn w3c_values_may_be_parted_by_tabs_or_commas_or_be_quoted() {
    let cloudfront = timed(|time, key| format!("{time}\tGET\t/a {key}\t-"));
    let cloudfront = format!("#Version: 1.0\n#Fields: time cs-method cs-uri-stem x\n{cloudfront}");
    assert_reads_as_clean(gzip(cloudfront), "");
    let quoted = timed(|time, key| format!(r#"{time} "a ""b"" c" "" /{key}"#));
    assert_reads_as_clean(format!("#Fields: time agent x cs-uri\n{quoted}"), "");
    let commas = timed(|time, key| format!("{time},a b,{key}"));
    assert_reads_as_clean(format!("#Fields: time,note,user\n{commas}"), "--key-column user");
}

#[test]
fn a_later_fields_directive_moves_the_columns() {
    let log = "#Fields: time cs-uri\n1 /a\n#Date: today\n#Fields: cs-uri x time\n/a - 2\n";
    run(log, "").says("2 requests, 1 distinct keys");
}

#[test]
fn a_w3c_log_that_cannot_be_read_says_why() {
    run("#Fields: time c-ip\n1 a\n", "").fails_with("pass --key-column with one of: time, c-ip");
    run("#Fields: cs-uri\n/a\n", "--sizes").fails_with("pass --size-column");
    run("#Fields: time cs-uri\n1 /a b\n", "").fails_with("line 2: 3 fields where #Fields names 2");
    run("1 /a\n#Fields: time cs-uri\n", "").fails_with("line 1: an entry above the first #Fields");
}

#[test]
fn columns_may_be_parted_by_runs_of_spaces() {
    let rows = timed(|time, key| format!(" {time} {key:>4}  \"Agent (a, b)\" 512"));
    assert_reads_as_clean(&rows, "--key-column 2 --delimiter space");
    assert_reads_as_clean(&rows, "--key-column 2 --header no --delimiter space");
    for header in ["time id agent size", "# time id agent size"] {
        assert_reads_as_clean(format!("{header}\n{rows}"), "--key-column id");
    }
    for (column, rows) in [
        (1, timed(|time, key| format!("k{key} {time}"))),
        (2, timed(|time, key| format!("{time} k{key}"))),
    ] {
        assert_reads_as_clean(rows, &format!("--key-column {column}"));
    }
}

#[test]
fn spaces_inside_cells_part_nothing() {
    let rows = timed(|time, key| format!("day {time},user {key},5"));
    assert_reads_as_clean(format!("time,id,size\n{rows}"), "--key-column 2");
    let names = lines(|key| format!("user {key}"));
    assert_reads_as_clean(format!("key\n{names}"), "--format csv");
    assert_reads_as_clean(format!("name\n{names}"), "--key-column name");
    assert_reads_as_clean(format!("name\n{names}"), "--key-column 1 --header yes");
    let phrases = lines(|key| format!("{key}{}", format!(" key {key}").repeat(key as usize % 4)));
    assert_reads_as_clean(&phrases, "--key-column 1 --header no");
    assert_reads_as_clean(&phrases, "--format csv --header no");
}

#[test]
fn columns_taken_for_a_key_get_a_warning_even_if_lines_repeat() {
    let coarse_times = timed(|time, key| format!("{} k{key}", time / 50));
    run(&coarse_times, "").says("has 2 columns parted by spaces; pass --key-column");
    let tail = |time| " x".repeat(time % 4);
    let ragged = timed(|time, key| format!("12:{:02} k{key}{}", time / 10 % 60, tail(time)));
    run(ragged, "").says("columns parted by spaces");
    let phrases = timed(|time, key| format!("k{key} v{key}{}", tail(time)));
    assert!(!run(phrases, "").stderr().contains("warning"));
    assert!(!run(&coarse_times, "--format keys").stderr().contains("warning"));
}

#[test]
fn monitor_output_gives_the_keys_that_were_read() {
    let log = timed(|time, key| {
        let prefix = format!("{time}.000001 [0 [::1]:{}]", time % 999);
        format!("{prefix} \"get\" \"a, \\\" {key}\"\n{prefix} \"SET\" \"a{key}\" \"v\"")
    });
    assert_reads_as_clean(format!("OK\n{log}"), "").says("left out 300 not reads of a key");
    assert_reads_as_clean(format!("+OK\n{}", log.replace("1700000", "+1700000")), "");
}

#[test]
fn monitor_keys_follow_the_command_and_the_database() {
    let log = format!(
        "1.1 [0 lua] \"MGET\" \"a\" \"b\"\n1.2 [0 lua] \"HGET\" \"a\" \"field\"\n\
         1.3 [0 lua] \"SET\" \"c\" \"{}\"\n1.4 [1 unix:/run/r] \"GET\" \"a\"\n",
        "x".repeat(200_000)
    );
    run(&log, "").says("4 requests, 3 distinct keys; left out 1");
    run(log.clone() + "1.5 [0 lua] \"GET\" \"cut", "").fails_with("line 5: expected `time");
    run(log, "--sizes").fails_with("not for MONITOR output");
}

#[test]
fn json_lines_are_read_by_a_path() {
    assert_reads_as_clean(caddy(), "--key-column request.uri");
    assert_reads_as_clean(caddy(), "--key-column request.headers.Id.0");
    assert_reads_as_clean(caddy(), "").says("the key is request.uri");
    let dotted = timed(|time, key| format!(r#"{{"t":{time},"a":{{"url.path/x":{key}}}}}"#));
    assert_reads_as_clean(dotted, "--key-column a.url.path/x");
    let nginx = timed(|time, key| {
        format!(r#"{{"t":"{time}","request":"GET /{key} HTTP/1.{}"}}"#, time % 2)
    });
    assert_reads_as_clean(nginx, "");
}

#[test]
fn json_sizes_may_be_numbers_or_strings_or_missing() {
    let log = r#"{"key":7,"out":{"n":"10"}}
        {"key":"7","out":{"n":99}}
        {"key":"b","out":null}
        {"key":"b","out":{"n":20}}"#;
    run(log, "--size-column out.n").says("4 requests, 2 distinct keys of 30 bytes");
    run(log, "--size-column out.m").fails_with("no field \"out.m\"; pass --size-column");
}

#[test]
fn json_lines_that_are_no_requests_are_counted() {
    let start = "{\"msg\":\"starting\",\"pid\":1}\n".repeat(150);
    let end = "{\"request\":{\"method\":\"POST\",\"uri\":\"/\"}}\n{\"msg\":\"done\"}\n";
    let run = assert_reads_as_clean(start + &caddy() + end, "--key-column request.uri");
    run.says("left out 150 above the first line with the fields");
    run.says("left out 1 not GET or HEAD; left out 1 with no key");
}

#[test]
fn json_that_cannot_be_read_says_why() {
    run(caddy(), "--key-column request").fails_with("request.method, request.uri");
    run(caddy(), "--key-column 2").fails_with("name one by its path");
    run(caddy() + "{\"ts\":", "").fails_with("line 301: not JSON");
    run("{\"key\":\"\\x22\"}\n", "").fails_with("escape=json");
    run("{\"key\":123456789012345678901}\n", "").fails_with("too large a number");
    run("{\nx\n}\n", "").says("3 requests");
    for document in ["[\n{\"key\":1},\n{\"key\":1}\n]", "[{\"key\":1}]", "{\n\"key\": 1\n}"] {
        run(document, "").fails_with("jq -c");
    }
}

#[test]
fn units_under_a_header_are_left_out_and_reported() {
    let rows = timed(|time, key| format!("{time},k{key},512"));
    for units in ["s,-,bytes", ",,Oktett", "[s],[1],[B]", "Sekunden,Name,Byte", "---,---,---\ns,,B"]
    {
        for column in ["id", "2"] {
            let table = format!("time,id,size\n{units}\n{rows}");
            let run = assert_reads_as_clean(&table, &format!("--key-column {column}"));
            run.says("left out line 2, taken for units");
            self::run(table.repeat(2), "--key-column id --sizes").says("600 requests");
        }
    }
    let times = lines(|key| format!("12:00:00,k{key}"));
    assert_reads_as_clean(format!("time,key\nhh:mm:ss,name\n{times}"), "--format csv");
    let blocks = lines(|key| format!("read,{key}"));
    assert_reads_as_clean(format!("op,key\nverb,block\n{blocks}"), "--format csv");
    let no_numbers = lines(|key| format!("noon,k{key}"));
    assert_reads_as_clean(format!("time,key\n(UTC),(text)\n{no_numbers}"), "--format csv");
}

#[test]
fn an_odd_first_request_is_not_taken_for_units() {
    for table in [
        "key,size\na,-\nb,1\nc,2\nd,3\n",
        "key,ms\na,timeout\nb,1\na,2\nd,3\n",
        "key\nb\n1\n2\n3\n",
        "key\n[a]\n[b]\nc\n[d]\n",
    ] {
        run(table, "--format csv").says("4 requests");
    }
}

#[test]
fn a_trace_with_almost_no_repeats_gets_its_likely_cause() {
    let warned = |content: String, options, cause| {
        let run = run(content, options);
        assert!(run.stdout().contains("0.00"));
        run.says("warning: almost no key repeats (0 of 300 requests)");
        run.says(cause);
    };
    warned(timed(|time, key| format!("{time}:{key}")), "", "Each whole line is a key");
    warned(caddy(), "--key-column ts", "choose another with --key-column");
    let busted = timed(|time, key| format!("::1 - - [x] \"GET /{key}?_={time} HTTP/1.1\" 200 5"));
    warned(busted.clone(), "", "pass --ignore-query");
    assert_reads_as_clean(busted, "--ignore-query");
}
