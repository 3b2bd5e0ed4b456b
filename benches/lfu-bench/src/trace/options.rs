//! The options that say how to read a trace.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Error, Result, bail, ensure};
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
    /// Make up costs of a miss: one key in ten, chosen by its hash, costs 100 and the others 1
    #[arg(long, conflicts_with = "cost_column")]
    pub(super) synthetic_costs: bool,
    /// Cut each key at its first `?`
    #[arg(long)]
    pub(super) ignore_query: bool,
}

impl ReadOptions {
    /// Whether traces are read with sizes.
    pub fn weighted(&self) -> bool {
        self.sizes || self.table.size_column.is_some()
    }

    /// Whether each request gets a cost.
    pub fn has_costs(&self) -> bool {
        self.synthetic_costs || self.table.cost_column.is_some()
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
    /// The column or JSON path of what a miss costs, in any unit, such as a request's time
    #[arg(long, value_name = "COLUMN")]
    pub cost_column: Option<Column>,
    /// The column or JSON path that says how many requests in a row an entry stands for
    #[arg(long, value_name = "COLUMN")]
    pub count_column: Option<Column>,
    /// Count only the entries with one of these values in a column, such as op=GET,HEAD; may be repeated
    #[arg(long, value_name = "COLUMN=VALUES")]
    pub only: Vec<Filter>,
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
        self.columns().next().is_some() || self.delimiter.is_some() || self.header.is_some()
    }

    /// The columns that the options refer to, starting with the key.
    pub fn columns(&self) -> impl Iterator<Item = &Column> {
        let single = [&self.key_column, &self.size_column, &self.cost_column, &self.count_column];
        single.into_iter().flatten().chain(self.only.iter().map(|filter| &filter.column))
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

/// The values that an entry must have in a column to be counted.
#[derive(Clone)]
pub struct Filter {
    pub column: Column,
    values: Vec<String>,
}

impl Filter {
    pub fn keeps(&self, value: &[u8]) -> bool {
        self.values.iter().any(|kept| value.eq_ignore_ascii_case(kept.as_bytes()))
    }
}

impl FromStr for Filter {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (column, values) = text
            .split_once('=')
            .context("expected a column and its values, such as op=GET,HEAD")?;
        let values = values.split(',').map(|value| value.trim().into()).collect();
        Ok(Self { column: column.parse()?, values })
    }
}
