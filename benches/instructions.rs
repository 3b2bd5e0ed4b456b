//! Instructions per operation from 1,000 to 1,000,000 entries, beside a min-heap LFU.
//!
//! `cargo bench --bench instructions [-- FILTER...]` prints the rows whose name contains one of
//! the filters, such as `evict/` or `/adaptive`. It needs valgrind: for each cell, this program
//! runs itself under callgrind. Seeds are fixed, so a build gives the same counts on every run.
//! Under valgrind, reading the clock is a system call, whose cost the rows with a time to live
//! leave out.

mod support {
    pub mod heap_lfu;
    pub mod launch;
    pub mod operations;
}

use std::error::Error;
use std::hint::black_box;
use std::path::Path;
use std::process::{self, Command, ExitCode};
use std::{env, fs};

use support::operations::{self, Case, Operation, SIZES};

/// Set in a child process, to the number of the case that it runs.
const CASE_VARIABLE: &str = "SHARDED_LFU_COUNTED_CASE";

/// A small case is repeated with other seeds until it has done this many operations.
const MIN_OPERATIONS: usize = 100_000;

fn main() -> ExitCode {
    let outcome = match env::var(CASE_VARIABLE) {
        Ok(number) => run_case(&number),
        Err(_) if support::launch::is_cargo_bench() => print_table(),
        Err(_) => Ok(()),
    };
    if let Err(error) = outcome {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

/// Row by row.
fn cases() -> impl Iterator<Item = Case> {
    Operation::ALL.into_iter().flat_map(|operation| {
        let row = move |subject| SIZES.map(|size| Case { operation, subject, size });
        operation.subjects().flat_map(row)
    })
}

fn row_name(case: Case) -> String {
    format!("{}/{}", case.operation.name(), case.subject.name())
}

fn repeats(case: Case) -> usize {
    MIN_OPERATIONS.div_ceil(case.size)
}

fn print_table() -> Result<(), Box<dyn Error>> {
    let filters: Vec<_> = env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let is_wanted = |case| filters.is_empty() || filters.iter().any(|f| row_name(case).contains(f));
    let wanted: Vec<_> = cases().enumerate().filter(|&(_, case)| is_wanted(case)).collect();
    // Neither is an error, which would stop a plain `cargo bench` before the other benchmarks.
    if wanted.is_empty() {
        eprintln!("no instructions counted: no row, such as evict/adaptive, matches {filters:?}");
        return Ok(());
    }
    if let Err(error) = Command::new("valgrind").arg("--version").output() {
        eprintln!("no instructions counted: cannot run valgrind: {error}");
        return Ok(());
    }
    operations::assert_heap_matches_lfu_cache();

    let sizes = SIZES.map(|size| format!(" {size:>7} |")).concat();
    println!("| {:<23} |{sizes} max/min |", "entries");
    println!("|{:-<25}|{}", "", "--------:|".repeat(SIZES.len() + 1));
    for row in wanted.chunks(SIZES.len()) {
        let (mut cells, mut min, mut max) = (String::new(), f64::INFINITY, 0.0);
        for &(number, case) in row {
            let cost = count_instructions(number)? as f64 / (repeats(case) * case.size) as f64;
            cells += &format!(" {cost:>7.1} |");
            (min, max) = (cost.min(min), cost.max(max));
        }
        println!("| {:<23} |{cells} {:>7.2} |", row_name(row[0].1), max / min);
    }
    Ok(())
}

fn count_instructions(case_number: usize) -> Result<u64, Box<dyn Error>> {
    let profile_path =
        Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("callgrind.{}", process::id()));
    fs::create_dir_all(env!("CARGO_TARGET_TMPDIR"))?;
    let status = Command::new("valgrind")
        .args(["--quiet", "--tool=callgrind", "--toggle-collect=instructions::counted*"])
        .arg(format!("--callgrind-out-file={}", profile_path.display()))
        .arg(env::current_exe()?)
        .env(CASE_VARIABLE, case_number.to_string())
        .status()?;
    if !status.success() {
        return Err(format!("valgrind failed ({status})").into());
    }
    let profile = fs::read_to_string(&profile_path)?;
    fs::remove_file(&profile_path)?;
    let total = profile.lines().find_map(|line| line.strip_prefix("totals: ")?.parse().ok());
    Ok(total
        .filter(|&total| total > 0)
        .ok_or("callgrind counted nothing; are symbols stripped?")?)
}

fn run_case(number: &str) -> Result<(), Box<dyn Error>> {
    let case = number.parse().ok().and_then(|number| cases().nth(number));
    let case = case.ok_or_else(|| format!("{CASE_VARIABLE}={number} names no case"))?;
    for seed in 0..repeats(case) {
        case.run(seed as u64, &mut counted);
    }
    Ok(())
}

/// Callgrind counts only inside this function, which it finds by name.
#[inline(never)]
fn counted(work: &mut dyn FnMut()) {
    work();
    // A tail call would leave this function before the work began.
    black_box(());
}
