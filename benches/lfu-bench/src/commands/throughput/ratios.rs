//! The columns that compare one speed with another.

use anyhow::{Context, Result};

use super::Options;
use super::measure::Rounds;
use crate::caches::{Kind, Variant};

/// Each holds a position: in the list of caches, or in that of the numbers of threads.
pub enum Ratio {
    /// A row's speed over this cache's.
    ToCache(usize),
    /// The speed of `adaptive` over a row's.
    FromAdaptive(usize),
    /// A row's speed over the same cache's on one thread.
    ToOneThread(usize),
}

impl Ratio {
    pub fn chosen(caches: &[Variant], options: &Options) -> Result<Vec<Self>> {
        let position = |wanted: Variant| caches.iter().position(|&cache| cache == wanted);
        let mut ratios = Vec::new();
        for &baseline in &options.baselines {
            let at = position(baseline);
            let at =
                at.with_context(|| format!("the baseline {baseline} is not among --caches"))?;
            ratios.push(Self::ToCache(at));
        }
        if ratios.is_empty() {
            let usual = position(Kind::QuickCache.into()).or(position(Kind::Moka.into()));
            ratios.extend(usual.map(Self::ToCache));
        }
        ratios.extend(position(Kind::Adaptive.into()).map(Self::FromAdaptive));
        if options.scaling {
            let at = options.threads.iter().position(|&threads| threads == 1);
            ratios.push(Self::ToOneThread(at.context("--scaling needs 1 among --threads")?));
        }
        Ok(ratios)
    }

    pub fn heading(&self, caches: &[Variant]) -> String {
        match *self {
            Self::ToCache(at) => format!("vs_{}", caches[at]),
            Self::FromAdaptive(_) => "adaptive_vs_this".into(),
            Self::ToOneThread(_) => "vs_1_thread".into(),
        }
    }

    /// The figure for `peers[cache]`, where `peers` is one of `by_threads`.
    pub fn of(&self, cache: usize, peers: &[Rounds], by_threads: &[Vec<Rounds>]) -> f64 {
        let this = &peers[cache].rates;
        match *self {
            Self::ToCache(at) => this.ratio_to(&peers[at].rates),
            Self::FromAdaptive(at) => peers[at].rates.ratio_to(this),
            Self::ToOneThread(at) => this.ratio_to(&by_threads[at][cache].rates),
        }
    }
}
