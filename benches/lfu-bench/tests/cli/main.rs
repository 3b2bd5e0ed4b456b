//! Runs the binary on small files that the tests write.

mod bad_input;
mod costs;
mod formats;
mod hit_ratio;
mod logs;
mod measurements;
mod proxy_logs;
mod reads_and_counts;
mod summaries;
mod support;
mod wrong_key;
