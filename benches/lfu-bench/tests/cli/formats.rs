//! The same requests give the same result, however they were saved.

use crate::support::{Folder, Row, gzip, key_list, keys, lines, oracle_general, zstd};

/// The counts of requests and keys, and the hit ratios, without the trace's name.
#[track_caller]
fn result(name: &str, content: impl AsRef<[u8]>, options: &str) -> (String, Vec<Row>) {
    let run = Folder::new()
        .with(name, content)
        .run(&format!("hit-ratio {name} --csv --caches lru,optimal --capacities 2,5,20 {options}"));
    run.does_not_say("warning");
    let mut rows = run.rows();
    for row in &mut rows {
        row.remove("trace");
    }
    (run.stderr().lines().next().unwrap().split_once(": ").unwrap().1.into(), rows)
}

#[track_caller]
fn assert_reads_as_clean(name: &str, content: impl AsRef<[u8]>, options: &str) {
    let clean = result("clean.txt", key_list(), "");
    assert!(clean.0.starts_with("300 requests"));
    assert_eq!(result(name, content, options), clean);
}

fn table(delimiter: &str) -> String {
    format!("time,id,size\n{}", lines(|key| format!("7,k{key},512"))).replace(',', delimiter)
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    let units = [0xfeff].into_iter().chain(text.encode_utf16());
    units.flat_map(to_bytes).collect()
}

#[test]
fn a_key_is_any_text() {
    assert_reads_as_clean("t", lines(|key| format!("café \"{key}\" #")), "");
    assert_reads_as_clean("t", lines(|key| format!("a,{key}")), "--format keys");
    // Bytes of a legacy code page stay distinct.
    let latin1 = keys().into_iter().flat_map(|key| [0xc0 + key as u8, b'\n']);
    assert_reads_as_clean("t", Vec::from_iter(latin1), "");
}

#[test]
fn encodings_and_line_endings_make_no_difference() {
    for (name, text, options) in
        [("t.txt", key_list(), ""), ("t.csv", table(","), "--key-column id")]
    {
        assert_reads_as_clean(name, format!("\u{feff}{text}"), options);
        assert_reads_as_clean(name, utf16(&text, u16::to_le_bytes), options);
        assert_reads_as_clean(name, utf16(&text, u16::to_be_bytes), options);
        assert_reads_as_clean(name, text.trim_end(), options);
        for ending in ["\r\n", "\r", "\n\n", " \n \t\n"] {
            assert_reads_as_clean(name, text.replace('\n', ending), options);
        }
    }
}

#[test]
fn archives_are_told_by_content_and_read_to_the_end() {
    let text = key_list();
    let (front, back) = text.split_at(101);
    assert_reads_as_clean("t.gz", [gzip(front), gzip(back)].concat(), "");
    assert_reads_as_clean("t", [zstd(front), zstd(back)].concat(), "");
    assert_reads_as_clean(
        "t.tsv.gz",
        gzip(utf16(&table("\t"), u16::to_le_bytes)),
        "--key-column 2",
    );
}

#[test]
fn a_dash_is_standard_input() {
    assert_reads_as_clean("-", zstd(key_list()), "");
    assert_reads_as_clean("-", table(";"), "--key-column id");
    assert_reads_as_clean("-", oracle_general(1), "--format oracle-general");
}

#[test]
fn delimiter_title_and_header_are_found() {
    for delimiter in [",", ";", "\t", "|", ", "] {
        let empty_row = delimiter.repeat(2);
        let untidy = format!("id\nMonday, all day\n\n{}{empty_row}\n", table(delimiter));
        for column in ["--key-column ID", "--key-column 2"] {
            assert_reads_as_clean("t.csv", &untidy, column);
        }
    }
    assert_reads_as_clean("t.csv", table(":"), "--key-column id --delimiter :");
    assert_reads_as_clean("t.csv", table(",").replace("id", "key"), "");
    assert_reads_as_clean(
        "t.csv",
        lines(|key| format!("1,5;k{key}")),
        "--key-column 2 --header no",
    );
    assert_reads_as_clean("t.csv", lines(|key| format!("7,k{key}")), "--key-column 2");
    assert_reads_as_clean("t.csv", format!("id\n{}", key_list()), "");
}

#[test]
fn quoted_cells_may_hold_delimiters_and_line_breaks() {
    let rows = lines(|key| format!("\"a,\"\"{key}\",\"two\nlines\""));
    assert_reads_as_clean("t.csv", format!("key,note\n{rows}"), "");
}

#[test]
fn a_header_repeated_by_joining_files_is_no_request() {
    let run = Folder::new()
        .with("t.csv", format!("{0}\u{feff}{0}", table(",")))
        .run("hit-ratio t.csv --key-column id --caches lru");
    run.says("600 requests");
}

#[test]
fn access_logs_are_keyed_by_target() {
    let common =
        |key| format!("::1 - - [10/Oct/2000:13:55:36 -0700] \"GET /p?q=\\\"{key} HTTP/1.1\" 200 -");
    assert_reads_as_clean("access.log", lines(common), "");
    let combined = lines(|key| format!("{} \"-\" \"Agent (a, b; c)\"", common(key)));
    assert_reads_as_clean("access.log.2.gz", gzip(combined), "");
}

#[test]
fn access_logs_leave_out_what_no_cache_serves() {
    let log = [
        "GET /a HTTP/1.1\" 304 -",
        "POST /b HTTP/1.1\" 200 5",
        "-\" 408 0",
        "GET /a HTTP/2.0\" 200 70",
        "HEAD /a HTTP/1.1\" 200 0",
    ]
    .map(|rest| format!("::1 - - [10/Oct/2000:13:55:36 -0700] \"{rest}\n"));
    let run = Folder::new().with("log", log.concat()).run("hit-ratio log --sizes --caches lru");
    run.says("3 requests, 1 distinct keys of 70 bytes in all; left out 2");
}

#[test]
fn an_arc_line_is_a_run_of_blocks() {
    assert_reads_as_clean("t.lis", lines(|key| format!("{key} 1 0 9")), "");
    let blocks = result("t.txt", "10\n11\n12\n11\n12\n13\n14\n", "");
    assert_eq!(result("t.lis", "10 3 0 0\n11 4 0 1\n", ""), blocks);
}

#[test]
fn oracle_general_has_keys_and_sizes() {
    assert_reads_as_clean("t.oracleGeneral.bin.zst", zstd(oracle_general(512)), "");
    assert_eq!(
        result("t.oracleGeneral", oracle_general(512), "--sizes").0,
        result("t.csv", table(","), "--key-column id --size-column size").0
    );
}

#[test]
fn a_key_weighs_its_first_size_however_spelled() {
    let table = "key,size\na,512.0\nb,1.85E+03\nc,0\na,9000\n";
    let (summary, _) = result("t.csv", table, "--size-column size");
    assert!(summary.contains("of 2363 bytes"), "{summary}");
}
