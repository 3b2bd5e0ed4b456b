//! A cache with settings of its own, such as `adaptive+ttl=1h+loader`, so that one run can compare
//! a cache with itself.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Error, Result, bail, ensure};
use clap::ValueEnum;

use super::{Kind, OurOptions, Settings, Weights};
use crate::amount::parse_count;
use crate::harness::Weigher;

const SETTINGS: &str = "+ttl=DURATION, +tti=DURATION, +loader, +weigher, +weigher=doubling, +thread_local and +shards=N";

/// moka panics on a longer one.
const MAX_TTL: Duration = Duration::from_secs(1000 * 365 * 24 * 3600);

#[derive(Clone, Copy, PartialEq)]
pub struct Variant {
    pub kind: Kind,
    time_to_live: Option<Duration>,
    time_to_idle: Option<Duration>,
    /// Whether requests go through the cache's loading call.
    pub has_loader: bool,
    weigher: Option<Weigher>,
    has_thread_local_reads: bool,
    shards: Option<usize>,
}

impl Variant {
    /// The text of `--help` for an option that takes variants.
    pub fn help(default: &str) -> String {
        format!("Any of {}; each may be followed by {SETTINGS} {default}", kind_names())
    }

    pub fn parse_ttl(text: &str) -> Result<Duration> {
        let ttl = humantime::parse_duration(text)?;
        ensure!(ttl <= MAX_TTL, "the limit is 1000 years");
        Ok(ttl)
    }

    /// With a loader, and with this time to live unless it has its own.
    pub fn loading_with_ttl(self, ttl: Duration) -> Self {
        Self { time_to_live: self.time_to_live.or(Some(ttl)), has_loader: true, ..self }
    }

    /// With a weigher, the capacity is the weight of `entries` of the mean weight.
    pub fn settings(self, entries: usize, mut ours: OurOptions) -> Settings {
        ours.shards = self.shards.or(ours.shards);
        let (least, mean, largest) = match self.weigher {
            None => (1, 1, 1),
            Some(Weigher::Stated) => (8, 748, 2_048),
            Some(Weigher::Doubling) => (64, 2_040, 8_192),
        };
        let weights = self.weigher.map(|weigher| Weights {
            weigher,
            expected_entries: entries,
            largest,
            common_divisor: least,
        });
        let Self { time_to_live, time_to_idle, has_thread_local_reads, .. } = self;
        let capacity = entries.saturating_mul(mean);
        Settings {
            weights,
            time_to_live,
            time_to_idle,
            has_thread_local_reads,
            ..Settings::new(capacity, ours)
        }
    }

    fn set(&mut self, setting: &str) -> Result<()> {
        let kind = self.kind;
        match setting.split_once('=') {
            Some(("ttl", ttl)) => self.time_to_live = Some(Self::parse_ttl(ttl)?),
            Some(("tti", tti)) => self.time_to_idle = Some(Self::parse_ttl(tti)?),
            Some(("weigher", "doubling")) => self.weigher = Some(Weigher::Doubling),
            Some(("shards", shards)) => {
                ensure!(
                    kind.is_ours() || kind == Kind::QuickCacheOurShards,
                    "only our caches and quick_cache_our_shards take it"
                );
                self.shards = Some(parse_count(shards)?);
            }
            None if setting == "loader" => {
                ensure!(kind.has_loader(), "{kind} has no call that takes a loader");
                self.has_loader = true;
            }
            None if setting == "thread_local" => {
                ensure!(kind.is_ours(), "only our caches take it");
                self.has_thread_local_reads = true;
            }
            None if setting == "weigher" => self.weigher = Some(Weigher::Stated),
            _ => bail!("the settings are {SETTINGS}"),
        }
        Ok(())
    }
}

fn kind_names() -> String {
    Vec::from_iter(Kind::all().map(|kind| kind.to_string())).join(", ")
}

impl From<Kind> for Variant {
    fn from(kind: Kind) -> Self {
        Self {
            kind,
            time_to_live: None,
            time_to_idle: None,
            has_loader: false,
            weigher: None,
            has_thread_local_reads: false,
            shards: None,
        }
    }
}

impl FromStr for Variant {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let mut parts = text.split('+');
            let kind = parts.next().and_then(|name| Kind::from_str(name, false).ok());
            let kind = kind.with_context(|| format!("the caches are {}", kind_names()))?;
            let mut variant = Self::from(kind);
            for setting in parts {
                variant.set(setting).with_context(|| format!("+{setting}"))?;
            }
            Ok(variant)
        };
        // clap would show only the outermost context.
        parse().map_err(|error: Error| format!("{error:#}"))
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.kind)?;
        for (name, span) in [("ttl", self.time_to_live), ("tti", self.time_to_idle)] {
            if let Some(span) = span.map(humantime::format_duration) {
                write!(f, "+{name}={}", span.to_string().replace(' ', ""))?;
            }
        }
        if self.has_loader {
            f.write_str("+loader")?;
        }
        match self.weigher {
            Some(Weigher::Stated) => f.write_str("+weigher")?,
            Some(Weigher::Doubling) => f.write_str("+weigher=doubling")?,
            None => {}
        }
        if self.has_thread_local_reads {
            f.write_str("+thread_local")?;
        }
        self.shards.map_or(Ok(()), |shards| write!(f, "+shards={shards}"))
    }
}
