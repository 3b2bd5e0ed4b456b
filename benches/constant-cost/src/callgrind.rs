//! Counts the instructions of the marked parts of a child process.

use std::hint::black_box;
use std::process::{self, Command, Stdio};
use std::{env, fs};

/// The mean cost of one operation.
pub struct Cost {
    pub name: String,
    pub instructions: f64,
}

/// Marks `work`, which does this many `operations`, as a part that [`measure`] reports.
pub fn count(name: &str, operations: usize, mut work: impl FnMut()) {
    println!("{name} {operations}");
    counted(&mut work);
}

/// Callgrind finds this function by name, counts only inside it, and writes a total after each call.
#[inline(never)]
fn counted(work: &mut dyn FnMut()) {
    work();
    // A tail call would leave this function before the work began.
    black_box(());
}

/// Runs this program again with `arguments`, and returns a cost for each of its calls of [`count`].
pub fn measure(arguments: &[&str]) -> Result<Vec<Cost>, String> {
    const COUNTED: &str = concat!(module_path!(), "::counted");
    let program = env::current_exe().map_err(|error| error.to_string())?;
    let path = program.with_extension(format!("{}{}", process::id(), arguments.join("-")));
    let child = Command::new("valgrind")
        .args(["--quiet", "--tool=callgrind", "--combine-dumps=yes"])
        .args([format!("--toggle-collect={COUNTED}"), format!("--dump-after={COUNTED}")])
        .arg(format!("--callgrind-out-file={}", path.display()))
        .arg(program)
        .args(arguments)
        .stderr(Stdio::inherit())
        .output()
        .map_err(|error| format!("cannot run valgrind: {error}"))?;
    let profile = fs::read_to_string(&path);
    _ = fs::remove_file(&path);
    if !child.status.success() {
        return Err(format!("the run with {arguments:?} failed ({})", child.status));
    }
    let profile = profile.map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    let mut totals = profile.lines().filter_map(|line| line.strip_prefix("totals: ")?.parse().ok());
    let costs = String::from_utf8_lossy(&child.stdout).into_owned();
    let costs = costs.lines().map(|line| {
        let (name, operations) = line.split_once(' ')?;
        let total: f64 = totals.next().filter(|&total| total > 0.0)?;
        Some(Cost { name: name.to_owned(), instructions: total / operations.parse::<f64>().ok()? })
    });
    Option::from_iter(costs).ok_or("callgrind counted nothing; are symbols stripped?".into())
}
