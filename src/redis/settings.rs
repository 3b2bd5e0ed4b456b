//! The settings that concern Redis.

use std::time::Duration;

use super::{Error, ErrorKind};

/// The bounds of `timeout`, `max_staleness` and `lease`. Redis counts in whole milliseconds.
const SHORTEST_SPAN: Duration = Duration::from_millis(1);
const LONGEST_SPAN: Duration = Duration::from_secs(24 * 3600);

/// Redis drops a connection that sends a string of over 512 MiB.
const LARGEST_VALUE: usize = 500 << 20;

/// The heartbeats in each `max_staleness`. With this many, one or two can be late at no cost.
const HEARTBEATS: u32 = 5;

/// The renewals in each span of a lease. With this many, one or two can be late without losing it.
const RENEWALS: u32 = 4;

/// However much staleness is allowed, a lost server should be noticed and replaced soon.
const LONGEST_HEARTBEAT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub(super) timeout: Duration,
    pub(super) max_staleness: Duration,
    pub(super) lease: Duration,
    pub(super) max_value_size: usize,
    pub(super) load_timeout: Option<Duration>,
    pub(super) remember_absence: Duration,
    pub(super) may_start_disconnected: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            timeout: Duration::from_millis(500),
            max_staleness: Duration::from_secs(4),
            lease: Duration::from_secs(3),
            max_value_size: 1 << 20,
            load_timeout: None,
            remember_absence: Duration::ZERO,
            may_start_disconnected: false,
        }
    }
}

impl Settings {
    pub(super) fn check(&self) -> Result<(), Error> {
        let Self { timeout, max_staleness, lease, max_value_size, .. } = *self;
        let invalid = |message: String| Err(Error::new(ErrorKind::InvalidConfig, message));
        for (name, span) in
            [("timeout", timeout), ("max_staleness", max_staleness), ("lease", lease)]
        {
            if !(SHORTEST_SPAN..=LONGEST_SPAN).contains(&span) {
                return invalid(format!("`{name}` must be from 1 ms to a day, not {span:?}"));
            }
        }
        if max_value_size > LARGEST_VALUE {
            return invalid(format!("`max_value_size` must be at most {LARGEST_VALUE}"));
        }
        Ok(())
    }

    pub(super) fn renewal_period(&self) -> Duration {
        self.lease / RENEWALS
    }

    pub(super) fn heartbeat_period(&self) -> Duration {
        LONGEST_HEARTBEAT.min(self.max_staleness / HEARTBEATS)
    }
}
