//! Fails if an operation takes more instructions in a larger shard.
//!
//! `cargo run --release --package constant-cost [-- SUBJECT...]` needs valgrind. For each subject
//! and size, this program runs itself under callgrind. The seeds and the clock are fixed, so a build
//! gives the same counts on every run, however busy the machine is.
//!
//! A new setting or policy is a line in [`subjects`], and a new operation is a step in [`workload`].

mod callgrind;
mod subjects;
mod workload;

use std::process::ExitCode;
use std::{env, thread};

use crate::callgrind::Cost;
use crate::subjects::{SUBJECTS, Subject};

/// The first argument of a child process. The name of its subject and its size follow.
const CHILD: &str = "--child";

/// Each number of entries in a shard, and how many times the cost at the size before it an operation may take.
///
/// Up to 16,384 entries a shard keeps its layout, so the first limit is tight. It also stops a walk of the
/// shard early, which would take many minutes at the last size. Beyond that, constant costs rise by a few
/// steps, because the index splits into parts and later entries go in further pages.
const SIZES: [(usize, f64); 3] = [(1_000, f64::INFINITY), (12_000, 1.25), (60_000, 1.75)];

fn main() -> ExitCode {
    let arguments = Vec::from_iter(env::args().skip(1));
    let outcome = match &Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        [CHILD, name, size] => run_child(name, size),
        [] => check_all(&SUBJECTS),
        names => Result::from_iter(names.iter().map(|name| subjects::find(name)))
            .and_then(|subjects: Vec<_>| check_all(&subjects)),
    };
    if let Err(error) = outcome {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn run_child(name: &str, size: &str) -> Result<(), String> {
    let size = size.parse().map_err(|_| format!("{size} is not a number of entries"))?;
    match name {
        workload::CONTROL => workload::run_control(size),
        _ => workload::run(subjects::find(name)?, size),
    }
    Ok(())
}

fn check_all(subjects: &[Subject]) -> Result<(), String> {
    let sizes = SIZES.map(|(size, _)| format!("{size:>12}")).concat();
    println!("{:<32}{sizes}", "Instructions, by shard size");
    if growing_operations(workload::CONTROL)?.is_empty() {
        return Err("the check did not notice that `hottest` visits every entry".into());
    }
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let mut growing = Vec::new();
    for batch in subjects.chunks(cores) {
        thread::scope(|scope| {
            let checks = batch.iter().map(|it| scope.spawn(|| growing_operations(it.name)));
            Vec::from_iter(checks).into_iter().try_for_each(|check| {
                check.join().expect("a check panicked").map(|found| growing.extend(found))
            })
        })?;
    }
    if !growing.is_empty() {
        return Err(format!("these cost more in a larger shard:\n{}", growing.join("\n")));
    }
    Ok(())
}

/// Prints a subject's costs, and describes each one that grows too much. It stops at the first size
/// where one does.
fn growing_operations(subject: &str) -> Result<Vec<String>, String> {
    let (mut columns, mut growing) = (Vec::<Vec<Cost>>::new(), Vec::new());
    for (size, limit) in SIZES {
        let costs = callgrind::measure(&[CHILD, subject, &size.to_string()])?;
        for (before, after) in columns.last().into_iter().flatten().zip(&costs) {
            let (name, ratio) = (&after.name, after.instructions / before.instructions);
            if ratio > limit {
                growing.push(format!(
                    "{subject}/{name}: {ratio:.2} times as much at {size} entries, where {limit} is allowed"
                ));
            }
        }
        columns.push(costs);
        if !growing.is_empty() {
            break;
        }
    }
    let rows = columns[0].iter().enumerate().map(|(row, first)| {
        let cells = columns.iter().map(|costs| format!("{:>12.0}", costs[row].instructions));
        format!("{:<32}{}\n", format!("{subject}/{}", first.name), String::from_iter(cells))
    });
    print!("{}", String::from_iter(rows));
    Ok(growing)
}
