//! A row of totals is not a request, whatever it is called and wherever it stands.

use crate::support::{assert_reads_as_clean, keys, lines, run};

fn size(key: u64) -> u64 {
    100 + key * 7
}

fn total() -> u64 {
    keys().into_iter().map(size).sum()
}

/// A key of letters alone, which a label cannot be told from by its looks.
fn word(key: u64) -> String {
    key.to_string().bytes().map(|digit| char::from(digit - b'0' + b'k')).collect()
}

#[test]
fn a_closing_total_is_left_out_in_any_wording() {
    let spellings: [fn(u64) -> String; 3] = [|key| key.to_string(), |key| format!("/{key}"), word];
    for spell in spellings {
        let table = format!("key,size\n{}", lines(|key| format!("{},{}", spell(key), size(key))));
        let clean = run(&table, "--size-column size").stdout();
        for label in ["Total", "Grand total:", "Yhteensä", "все вместе", "Q4 2024", "", "-"]
        {
            let run = run(format!("{table}{label},{}\n", total()), "--size-column size");
            assert_eq!(run.stdout(), clean, "{label}");
            run.says("left out line 302, taken for a summary");
        }
    }
}

#[test]
fn a_summary_may_have_its_label_in_any_column() {
    let rows = lines(|key| format!("12:00,{key},{},ok", size(key)));
    for summary in [
        format!("Ukupno,,{},", total()),
        format!(",,{},Ukupno", total()),
        "Total,42,\"12,345\",".into(),
        ",42,17,Average".into(),
        "Keskiarvo,42,17,ok".into(),
        "Sum,1,5,\nMean,2,3,\n,,,\n(300 rows)".into(),
    ] {
        let table = format!("time,key,size,note\n{rows}{summary}\n");
        assert_reads_as_clean(table, "--format csv").says("left out line 302, taken for a summary");
    }
    run("day,key\nMon,4\nTue,5\nTotal,9\n,\n", "--format csv").says("2 requests");
}

#[test]
fn subtotals_and_the_totals_of_joined_files_are_left_out() {
    let section = |keys: &[u64]| {
        let rows: String = keys.iter().map(|&key| format!("k{key},{}\n", size(key))).collect();
        format!("{rows}Zwischensumme,{}\n", keys.iter().copied().map(size).sum::<u64>())
    };
    let sections: String = keys().chunks(50).map(section).collect();
    let table = format!("key,size\n{sections}Alles,{}\n", total());
    assert_reads_as_clean(table, "--format csv").says("left out 7 taken for summaries");
    let file = format!("key,size\n{}Average,9\n", lines(|key| format!("k{key},{}", size(key))));
    run(file.repeat(2), "--size-column size").says("600 requests");
}

#[test]
fn a_total_that_passes_for_a_request_gets_a_warning() {
    let rows = lines(|key| format!("k{key},{}", size(key)));
    let warning = "warning: the key \"All\" is requested once, but has";
    run(format!("key,size\nAll,{}\n{rows}", total()), "--size-column size").says(warning);
    let entry = |key: &str, size| format!(r#"{{"key":"{key}","size":{size}}}"#);
    let entries = lines(|key| entry(&format!("k{key}"), size(key)));
    run(entries + &entry("All", total()), "--size-column size").says(warning);
}

#[test]
fn a_request_that_resembles_a_summary_is_counted() {
    let rows = lines(|key| format!("k{key},{}", size(key)));
    for (table, requests) in [
        (format!("{rows}total,5\n{rows}"), 601),
        (format!("total,5\n{rows}total,5\n"), 302),
        (format!("{rows}k1,timeout\n"), 301),
        (format!("{rows}count:7,5\n"), 301),
        (format!("{rows}{}", "total,5\n".repeat(20)), 320),
        (format!("{}2,65536\n{rows}", "1,4096\n".repeat(16)), 317),
    ] {
        let run = run(format!("key,ms\n{table}"), "--format csv");
        run.says(&format!("t: {requests} requests"));
        run.does_not_say("left out");
    }
}

#[test]
fn a_labelled_row_among_the_requests_is_pointed_out() {
    let rows = lines(|key| format!("k{key},{}", size(key)));
    run(format!("key,size\n{rows}Average,9\n{rows}"), "--format csv")
        .says("line 302 may be a summary, but was counted");
}
