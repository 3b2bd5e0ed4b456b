//! The logs of proxies and object stores, whose rows vary in width, are read.

use crate::support::{assert_reads_as_clean, lines, run, timed};

/// The log gives the result of its keys, and with sizes that of a table where each has 100 bytes.
#[track_caller]
fn assert_reads_with_sizes(log: &str, options: &str, size_options: &str) {
    assert_reads_as_clean(log, options);
    let table = format!("key,size\n{}", lines(|key| format!("{key},100")));
    let with_sizes = |text, options: &str| {
        let said = run(text, options).stderr();
        said.split([';', '\n']).next().unwrap().to_owned()
    };
    assert_eq!(
        with_sizes(log, &format!("{options} {size_options}")),
        with_sizes(&table, "--size-column size")
    );
}

fn haproxy() -> String {
    let front = "May  1 12:00:00 lb haproxy[7]:";
    let entry = |captured: &str, request: &str| {
        format!(
            "{front} 10.0.0.1:4000 [01/May/2024:12:00:00.123] web~ app/a 1/0/-1/2/+3 200 +100 \
             - - ---- 1/1/0/0/0 0/0 {{{captured}}} \"{request}"
        )
    };
    let requests = timed(|time, key| {
        let agent = ["curl", "curl", "Agent (a, b)", "A b"][time % 4];
        entry(agent, &format!("GET /{key} HTTP/1.1\""))
    });
    format!(
        "{}{requests}{}\n{}\n{front} Server app/a is DOWN, info: \"Connection refused\"\n",
        format!("{front} Proxy web started.\n").repeat(60),
        entry("", "<BADREQ>\""),
        entry("a b", "POST /form HTTP/1.1\"")
    )
}

#[test]
fn a_haproxy_log_is_read() {
    assert_reads_with_sizes(&haproxy(), "", "--sizes");
    assert_reads_as_clean(haproxy(), "")
        .says("left out 2 not GET or HEAD; left out 61 with no request");
    assert_reads_as_clean(haproxy().replace("/3 HTTP/1.1\"", "/3"), "");
    assert_reads_as_clean(haproxy().replace("curl} \"GET ", "curl} \"GET https://a.test"), "");
}

#[test]
fn a_column_of_a_haproxy_log_may_be_chosen() {
    let log = haproxy().replace("<BADREQ>", "PUT / HTTP/1.1");
    assert_reads_with_sizes(&log, "--key-column 19", "--size-column 12");
    run(&log, "--key-column 6").says("302 requests, 1 distinct keys");
}

#[test]
fn an_s3_log_is_read_with_a_dash_for_a_size() {
    let entry = |rest: String| {
        format!(
            "owner pics [01/May/2024:12:00:00 +0000] 10.0.0.1 - ID {rest} 4 - \"-\" \"Agent (a, b)\" -"
        )
    };
    let get = |key, result| {
        entry(format!("REST.GET.OBJECT k{key} \"GET /pics/k{key} HTTP/1.1\" {result} 100"))
    };
    let log = lines(|key| get(key, "200 - 100")).replacen("200 - 100", "304 - -", 1);
    assert_reads_with_sizes(&log, "", "--sizes");
    assert_reads_with_sizes(&log, "--key-column 9", "--size-column 13");
    let expiry = entry("S3.EXPIRE.OBJECT k1 - - - - 100".into());
    assert_reads_as_clean(log + &expiry, "").says("left out 1 not GET or HEAD");
}

#[test]
fn the_log_of_an_aws_load_balancer_is_read() {
    for protocol in ["https ", ""] {
        let log = timed(|time, key| {
            format!(
                "{protocol}2024-05-01T12:00:00.1Z app/lb/1 10.0.0.1:4000 - -1 0.002 0.000 200 - 31 100 \
                 \"GET https://a.test:443/{key} HTTP/1.1\" \"Agent (a, b)\" - -{}",
                " \"-\"".repeat(time % 3)
            )
        });
        assert_reads_with_sizes(&log, "", "--sizes");
    }
}

#[test]
fn a_squid_log_is_read() {
    let log = timed(|time, key| {
        let front = format!("{time}.250 {:>6} 10.0.0.1", time % 1000);
        format!(
            "{front} TCP_MISS/200 100 GET http://a.test/{key} - HIER_DIRECT/10.0.0.2 text/html{}\n\
             {front} TCP_TUNNEL/200 9 CONNECT a.test:443 - HIER_DIRECT/10.0.0.2 -",
            " [Host: a.test]".repeat(time % 2)
        )
    });
    assert_reads_with_sizes(&log, "", "--sizes");
    assert_reads_with_sizes(&log, "--key-column 7 --only 6=GET", "--size-column 5");
    run(log + "1700000000.250 5 10.0", "").fails_with("line 601: expected `time elapsed");
}

#[test]
fn varnishncsa_is_read_and_varnishlog_is_named() {
    let log = timed(|time, key| {
        let tail = ["hit", "miss from origin"][time % 2];
        format!("::1 - - [x] \"GET http://a.test/{key} HTTP/1.1\" 200 100 \"-\" \"curl\" {tail}")
    });
    assert_reads_with_sizes(&log, "", "--sizes");
    run("*   << Request  >> 2\n-   ReqURL   /a\n-   End\n", "").fails_with("varnishncsa");
}

#[test]
fn any_log_with_a_quoted_request_line_is_read_but_its_size_is_not_guessed() {
    let log = timed(|time, key| {
        format!("{time} 100 \"a b\" \"GET /{key} HTTP/1.1\"{}", " x".repeat(time % 3))
    });
    assert_reads_as_clean(&log, "");
    run(&log, "--sizes").fails_with("pass --key-column and --size-column");
    assert_reads_with_sizes(&log, "--key-column 4", "--size-column 2");
}

#[test]
fn rows_parted_by_spaces_may_vary_in_width_while_the_key_stays_in_place() {
    let log = timed(|time, key| format!("{time} k{key} 100{}", " x".repeat(time % 4)));
    assert_reads_as_clean(&log, "--key-column 2").says("the rows vary in width");
    assert_reads_with_sizes(&log, "--key-column 2", "--size-column 3");
    for moved in ["1 two words 100 x x x", "1 2 k3 100 x x x", "1"] {
        run(format!("{log}{moved}\n{log}"), "--key-column 2").fails_with("line 301: ");
    }
}

#[test]
fn a_table_may_lack_some_sizes_and_says_how_many() {
    let run =
        run("a,-\nb,10\nc,NULL\na,5\nb,10\nb,10\n", "--key-column 1 --size-column 2 --header no");
    run.says("6 requests, 3 distinct keys of 16 bytes");
    run.says("1 keys have no size above 0");
}

#[test]
fn the_logs_of_envoy_and_istio_are_read_whatever_their_flags() {
    for details in ["", " via_upstream - \"TLS error: 268435581 a\""] {
        let entries = timed(|time, key| {
            let result = ["200 -", "200 -", "503 UH", "0 DC", "503 UF,URX"][time % 5];
            format!(
                "[2024-05-01T12:00:00.310Z] \"GET /{key} HTTP/2\" {result}{details} 7 100 {} - \
                 \"-\" \"curl\" \"{time}\" \"a.test\" \"10.0.0.2:80\"",
                time % 90
            )
        });
        let log = "[2024-05-01 12:00:00.100][1][info][main] starting\n".repeat(60) + &entries;
        assert_reads_with_sizes(&log, "", "--sizes");
        assert_reads_as_clean(&log, "").says("read as Envoy's access log");
        assert_reads_as_clean(&log, "--key-column 2").says("left out 60 with no request");
    }
}

#[test]
fn a_log_that_only_begins_as_the_common_one_gets_a_warning_about_its_sizes() {
    let log = |numbers| lines(|key| format!("::1 - - [x] \"GET /{key} HTTP/1.1\" {numbers}"));
    for numbers in ["5120 200", "200 31 5120"] {
        run(log(numbers), "--sizes").says("warning: the second number after the request");
        assert_reads_as_clean(log(numbers), "");
    }
    run(log("200 31 5120"), "--key-column 5 --size-column 8").does_not_say("warning");
    run(log("200 5120 \"-\" \"curl\" 31"), "--sizes").does_not_say("warning");
}
