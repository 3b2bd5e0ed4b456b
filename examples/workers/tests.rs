use std::io::Write;

use tempfile::NamedTempFile;

use super::{Options, keys, run};

/// The warnings, followed by the report.
fn workers(arguments: &[&str]) -> Result<String, String> {
    let arguments = ["workers"].iter().chain(arguments);
    let options = Options::parse(arguments).map_err(|error| error.to_string())?;
    let mut out = Vec::new();
    let mut warnings = Vec::new();
    run(&options, &mut out, &mut warnings).map_err(|error| error.to_string())?;
    Ok(String::from_utf8([warnings, out].concat()).unwrap())
}

fn workers_on(contents: &[u8], arguments: &[&str]) -> Result<String, String> {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(contents).unwrap();
    workers(&[&[file.path().to_str().unwrap()], arguments].concat())
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

#[test]
fn reports_the_hit_ratio_and_the_hottest_keys() {
    let report = workers_on(b"b\na\nb\nc\nb\na\n", &["--threads", "1"]).unwrap();
    assert_has(&report, "entries     3 of 1024\nhit ratio   50.00%\n");
    assert_has(
        &report,
        "hottest keys\n    3         3  b\n    2         2  a\n    1         1  c\n",
    );
}

#[test]
fn keys_with_the_top_score_are_ordered_by_requests() {
    let trace: String = (0..50).map(|key| format!("{key}\n").repeat(20 + key)).collect();
    let report = workers_on(trace.as_bytes(), &["--threads", "1"]).unwrap();
    assert_has(&report, "hottest keys\n   15        69  49\n   15        68  48\n");
}

#[test]
fn threads_serve_each_request_once() {
    let trace: String = (0..1001).map(|key| format!("{key}\n")).collect();
    let report = workers_on(trace.as_bytes(), &["--threads", "7", "--capacity", "10"]).unwrap();
    assert_has(&report, "requests    1001\nthreads     7\nentries     10 of 10\nhit ratio   0.00%");
}

#[test]
fn hits_on_the_readers_copies_are_counted() {
    let report = workers_on("hot\n".repeat(200_001).as_bytes(), &["--threads", "3"]).unwrap();
    assert_has(
        &report,
        "requests    200001\nthreads     3\nentries     1 of 1024\nhit ratio   100.00%",
    );
}

#[test]
fn the_built_in_workload_needs_no_arguments() {
    let report = workers(&[]).unwrap();
    assert_has(&report, "requests    1000000\n");
    assert_has(&report, "  /page/1\n");
    assert!(!report.contains("warning"), "{report}");
}

#[test]
fn untidy_text_gives_the_same_keys() {
    for text in [
        "a\nb é\na",
        "\u{feff}a\nb é\n\u{feff}a\n",
        "a\r\nb é\r\na\r\n",
        "a\rb é\ra\r",
        "\n a\t\n\n \r\nb é\na\n\n",
    ] {
        assert_eq!(keys::parse(text.as_bytes()).unwrap(), ["a", "b é", "a"], "{text:?}");
    }
}

#[test]
fn a_key_may_begin_like_an_archive() {
    assert_eq!(keys::parse(b"BZh9\n").unwrap(), ["BZh9"]);
}

#[test]
fn a_bad_file_is_refused_with_the_cause() {
    let files: [(&[u8], &str); 15] = [
        (b"", "holds no keys"),
        (b"\xef\xbb\xbf\r\n \n", "holds no keys"),
        (b"\x1f\x8b\x08\0", "gzip -dc"),
        (b"\x28\xb5\x2f\xfd\x04", "zstd -dc"),
        (b"\xfd7zXZ\0", "xz -dc"),
        (b"BZh91AY&SY\xc1", "bzip2 -dc"),
        (b"\x04\x22\x4d\x18", "lz4 -dc"),
        (b"PK\x03\x04", "funzip"),
        (b"\xff\xfea\0\n\0", "is UTF-16"),
        (b"\xfe\xff\0a\0\n", "is UTF-16"),
        (b"\xff\xfe\0\0a\0\0\0", "is UTF-32"),
        (b"a\0\n\0", "not UTF-8 text (line 1)"),
        (b"\x7fELF\x02", "not UTF-8 text (line 1)"),
        (b"a\ncaf\xe9\n", "not UTF-8 text (line 2)"),
        (b"a\nb\n\x01\n", "not UTF-8 text (line 3)"),
    ];
    for (contents, cause) in files {
        assert_has(&workers_on(contents, &[]).unwrap_err(), cause);
    }
}

/// The output for 100 lines, each made from its number and one of seven keys.
fn workers_on_lines(line: fn(usize, usize) -> String) -> String {
    let text: String = (0..100).map(|number| line(number, number % 7) + "\n").collect();
    workers_on(text.as_bytes(), &[]).unwrap()
}

#[test]
fn an_access_log_gets_a_warning_that_names_the_cause() {
    let output = workers_on_lines(|time, key| {
        format!("::1 - - [{time}] \"GET /{key} HTTP/1.1\" 200 5 \"-\" \"Agent (a, b; c)\"")
    });
    assert_has(&output, "warning: this looks like an access log, but each whole line");
    assert_has(&output, "requests    100\n");
}

#[test]
fn tables_and_json_get_a_warning_even_if_their_lines_repeat() {
    let warns = |line, format| assert_has(&workers_on_lines(line), format);
    warns(|time, key| format!("{},{key}", time / 50), "looks like a CSV table");
    warns(|time, key| format!("{},5;{key}", time / 50), "parted by semicolons");
    warns(|time, key| format!("{}\t{key}", time / 50), "parted by tabs");
    warns(|time, key| format!("{}|{key}", time / 50), "parted by |");
    warns(|time, key| format!("{} GET /{key}", time / 50), "parted by spaces");
    warns(|_, key| format!("{{\"key\":{key},\"size\":5}}"), "looks like JSON");
}

#[test]
fn lines_that_never_repeat_get_a_warning() {
    assert_has(&workers_on_lines(|time, key| format!("/{key}?t={time}")), "almost no line repeats");
}

#[test]
fn a_log_that_is_joined_to_a_list_of_keys_gets_a_warning() {
    let log = "::1 - - [x] \"GET /a HTTP/1.1\" 200 5\n";
    let text = "/a\n/b\n/c\n".repeat(1000) + &log.repeat(300);
    assert_has(&workers_on(text.as_bytes(), &[]).unwrap(), "looks like an access log");
}

#[test]
fn sorted_lines_get_a_warning() {
    assert_has(&workers_on_lines(|time, _| format!("/{}", time / 5)), "the file was sorted");
}

#[test]
fn keys_with_spaces_or_punctuation_get_no_warning() {
    let lines: [fn(usize, usize) -> String; 4] = [
        |_, key| format!("user {key}"),
        |_, key| format!("/map?at={key}{}", ",0".repeat(key % 2)),
        |_, key| format!("{{user:{key}}}:name"),
        |_, key| format!("{} {}", ["red", "blue"][key % 2], ["hat", "coat", "shoes"][key % 3]),
    ];
    for output in lines.map(workers_on_lines) {
        assert!(output.starts_with("requests"), "{output}");
    }
}

#[test]
fn a_missing_file_is_named() {
    assert_has(&workers(&["no-such-file"]).unwrap_err(), "cannot read no-such-file");
}

#[test]
fn a_bad_argument_is_named() {
    for arguments in [
        &["--threads", "0"][..],
        &["--threads", "5000"],
        &["--capacity", "many"],
        &["--capacity"],
        &["--colour"],
    ] {
        assert_has(&workers(arguments).unwrap_err(), arguments[0]);
    }
}
