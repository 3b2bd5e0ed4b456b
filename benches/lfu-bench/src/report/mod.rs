//! Tables, CSV, charts and progress. Results go to standard output, all else to standard error.

pub mod chart;
mod table;

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub use chart::{Bars, Curves};
pub use table::{Table, figure};

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct Output {
    /// Print CSV in place of a table
    #[arg(long)]
    csv: bool,
    /// Also draw a chart
    #[arg(long, value_name = "FILE.svg", value_parser = parse_chart_path)]
    svg: Option<PathBuf>,
}

impl Output {
    pub fn is_csv(&self) -> bool {
        self.csv
    }

    pub fn print(&self, table: &Table) -> Result<()> {
        self.print_all(std::slice::from_ref(table))
    }

    /// Leaves a blank line between the tables.
    pub fn print_all(&self, tables: &[Table]) -> Result<()> {
        let text = |table: &Table| if self.csv { table.csv() } else { Ok(table.aligned()) };
        print(&tables.iter().map(text).collect::<Result<Vec<_>>>()?.join("\n"))
    }

    /// Saves the chart that `svg` draws, if one was asked for.
    pub fn draw(&self, svg: impl FnOnce() -> Result<String>) -> Result<()> {
        let Some(path) = &self.svg else {
            return Ok(());
        };
        fs::write(path, svg()?).with_context(|| format!("cannot write {}", path.display()))
    }
}

/// Refuses before the run what would fail after it, and keeps `--svg *.zst` from eating a trace.
fn parse_chart_path(text: &str) -> Result<PathBuf> {
    let path = PathBuf::from(text);
    ensure!(
        path.extension().is_some_and(|end| end.eq_ignore_ascii_case("svg")),
        "the chart's name must end in .svg"
    );
    if let Some(folder) = path.parent().filter(|folder| !folder.as_os_str().is_empty()) {
        ensure!(folder.is_dir(), "there is no folder {}", folder.display());
    }
    Ok(path)
}

/// Writes to standard output. A reader that has had enough, such as `head`, is no error.
pub fn print(text: &str) -> Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write the results"),
    }
}

/// A bar that shows only on a terminal. It has no thread of its own to disturb a timing.
pub fn progress(label: &str, steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len} {elapsed}");
    let bar = ProgressBar::new(steps as u64)
        .with_style(style.expect("the template is valid"))
        .with_message(label.to_owned())
        .with_finish(ProgressFinish::AndClear);
    bar.tick();
    bar
}
