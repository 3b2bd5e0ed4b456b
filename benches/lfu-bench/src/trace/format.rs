//! Tells a trace's format from its name or its first lines.

use std::fmt;

use anyhow::{Result, ensure};
use clap::ValueEnum;

use super::lines::{Lines, trim};
use super::{access_log, arc, layout};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    /// One key a line, any text
    Keys,
    /// CSV or TSV
    #[value(alias = "tsv")]
    Csv,
    /// A web server's common or combined log
    AccessLog,
    /// ARC .lis: first block, number of blocks, two unused fields
    Arc,
    /// libCacheSim's binary oracleGeneral
    #[value(alias = "oracleGeneral")]
    OracleGeneral,
}

impl Format {
    pub fn from_name(file_name: &str) -> Option<Self> {
        let name = file_name.to_ascii_lowercase();
        match name.rsplit_once('.')?.1 {
            "csv" | "tsv" => Some(Self::Csv),
            "lis" => Some(Self::Arc),
            "txt" => None,
            _ => name.contains(".oraclegeneral").then_some(Self::OracleGeneral),
        }
    }

    /// Any text is a valid list of keys, so what resembles another format is never taken for one.
    pub fn from_content(lines: &Lines) -> Result<Self> {
        let most_are = |test: fn(&[u8]) -> bool| {
            let matching = lines.head().filter(|line| test(trim(&line.text))).count();
            matching * 2 > lines.head().len()
        };
        if most_are(access_log::is_entry) {
            return Ok(Self::AccessLog);
        }
        ensure!(
            !most_are(arc::is_entry),
            "the lines have four numbers each; pass --format arc, or --format keys if a line is one key"
        );
        ensure!(
            layout::common_delimiter(lines).is_none(),
            "the lines look like a table; pass --key-column, or --format keys if a line is one key"
        );
        Ok(Self::Keys)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Keys => "a list of keys",
            Self::Csv => "a table",
            Self::AccessLog => "an access log",
            Self::Arc => "an ARC trace",
            Self::OracleGeneral => "an oracleGeneral trace",
        })
    }
}
