//! The command line. clap's derive macro would add three crates to the build.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Command, arg, value_parser};

pub struct Options {
    pub file: Option<PathBuf>,
    pub capacity: usize,
    pub threads: u16,
}

impl Options {
    /// The first argument is the program's name.
    pub fn parse(
        arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>,
    ) -> Result<Self, clap::Error> {
        let file_help = "UTF-8 text with one key a line, or - for standard input [default: a built-in workload]";
        let file = arg!([FILE]).help(file_help).value_parser(value_parser!(PathBuf));
        let capacity = arg!(-c --capacity <CAPACITY> "The number of entries that the cache holds")
            .default_value("1024")
            .value_parser(value_parser!(usize));
        let threads = arg!(-t --threads <THREADS> "The number of worker threads")
            .default_value("4")
            .value_parser(value_parser!(u16).range(1..=1024));
        let mut matches = Command::new("workers")
            .about("Replays requests from several threads through one cache")
            .args([file, capacity, threads])
            .try_get_matches_from(arguments)?;
        Ok(Self {
            file: matches.remove_one("FILE"),
            capacity: matches.remove_one("capacity").expect("it has a default"),
            threads: matches.remove_one("threads").expect("it has a default"),
        })
    }
}
