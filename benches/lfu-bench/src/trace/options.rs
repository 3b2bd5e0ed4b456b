//! The options that say how to read a trace.

use std::fmt;
use std::str::FromStr;

use anyhow::{Error, Result, bail, ensure};
use clap::Args;

use super::format::Format;
use super::row::Delimiter;

/// How to read a trace file.
#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Reading traces")]
pub struct ReadOptions {
    /// The format, where the name and the first lines do not tell
    #[arg(long)]
    pub(super) format: Option<Format>,
    #[command(flatten)]
    pub(super) table: TableOptions,
    /// Use the sizes in a log, an oracleGeneral trace or a table's `size` column: capacities are then bytes
    #[arg(long, conflicts_with = "size_column")]
    sizes: bool,
    /// Cut each key at its first `?`
    #[arg(long)]
    pub(super) ignore_query: bool,
}

impl ReadOptions {
    /// Whether traces are read with sizes.
    pub fn weighted(&self) -> bool {
        self.sizes || self.table.size_column.is_some()
    }

    /// Has the effect of `--sizes`.
    pub fn require_sizes(&mut self) {
        self.sizes = true;
    }

    /// Fails on an option that would have no effect.
    pub(super) fn check_against(&self, format: Format) -> Result<()> {
        ensure!(
            matches!(format, Format::Csv | Format::W3c | Format::JsonLines)
                || !self.table.any_given(),
            "the column, delimiter and header options are for CSV, TSV and other tables, not for {format}"
        );
        ensure!(
            !self.sizes || !matches!(format, Format::Keys | Format::Arc | Format::RedisMonitor),
            "sizes are for web logs, tables, JSON Lines and oracleGeneral, not for {format}; \
             if it is a table, pass --key-column"
        );
        ensure!(
            !self.ignore_query || !matches!(format, Format::Arc | Format::OracleGeneral),
            "--ignore-query is for keys that are text, not for {format}"
        );
        Ok(())
    }
}

#[derive(Args, Clone, Default)]
pub struct TableOptions {
    /// The key's column: a name, a number from 1, or in JSON a path such as request.uri
    /// [default: key, or a web log's target]
    #[arg(long, value_name = "COLUMN")]
    pub key_column: Option<Column>,
    /// The column or JSON path of sizes: capacities are then bytes
    #[arg(long, value_name = "COLUMN")]
    pub size_column: Option<Column>,
    /// One character, `tab`, or `space` for runs of blanks [default: found among comma, semicolon,
    /// tab, | and space]
    #[arg(long, value_parser = parse_delimiter)]
    pub delimiter: Option<Delimiter>,
    /// Whether the table has a header, where numbered columns leave it unclear
    #[arg(long, value_name = "yes|no", hide_possible_values = true,
          value_parser = clap::builder::BoolishValueParser::new())]
    pub header: Option<bool>,
}

impl TableOptions {
    pub fn any_given(&self) -> bool {
        self.key_column.is_some()
            || self.size_column.is_some()
            || self.delimiter.is_some()
            || self.header.is_some()
    }
}

fn parse_delimiter(text: &str) -> Result<Delimiter> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(Delimiter::Byte(b'\t')),
        b"space" | b"spaces" => Ok(Delimiter::Spaces),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(Delimiter::Byte(byte)),
        _ => bail!("expected `tab`, `space` or one ASCII character other than a quote"),
    }
}

#[derive(Clone)]
pub enum Column {
    Named(String),
    Index(usize),
}

impl FromStr for Column {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.parse::<usize>() {
            Ok(0) => bail!("columns are numbered from 1"),
            Ok(number) => Ok(Self::Index(number - 1)),
            Err(_) => Ok(Self::Named(text.trim().into())),
        }
    }
}

impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(name) => write!(f, "{name:?}"),
            Self::Index(index) => write!(f, "{}", index + 1),
        }
    }
}
