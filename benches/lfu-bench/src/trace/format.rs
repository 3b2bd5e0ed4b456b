//! The formats of traces.

use std::fmt;

use clap::ValueEnum;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    /// One key a line, any text
    Keys,
    /// CSV, TSV, or columns parted by spaces
    #[value(alias = "tsv")]
    Csv,
    #[expect(clippy::doc_markdown, reason = "shown as plain text by --help")]
    /// A common or combined log, or that of HAProxy, Squid, S3 or an AWS load balancer
    AccessLog,
    /// A W3C extended log, with a #Fields line
    W3c,
    /// One JSON object a line
    #[value(alias = "jsonl", alias = "ndjson", alias = "json")]
    JsonLines,
    /// The output of Redis's MONITOR
    RedisMonitor,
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
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Keys => "a list of keys",
            Self::Csv => "a table",
            Self::AccessLog => "an access log",
            Self::W3c => "a W3C log",
            Self::JsonLines => "JSON Lines",
            Self::RedisMonitor => "MONITOR output",
            Self::Arc => "an ARC trace",
            Self::OracleGeneral => "an oracleGeneral trace",
        })
    }
}
