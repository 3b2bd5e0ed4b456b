//! Time per operation from 1,000 to 1,000,000 entries, beside a min-heap LFU.
//!
//! `cargo bench --bench scaling -- scaling/evict/`
//!
//! An iteration is a million operations, so read its milliseconds as nanoseconds per operation.
//! Larger caches miss the processor's caches more often; `instructions` leaves that out.

mod support {
    pub mod heap_lfu;
    pub mod launch;
    pub mod operations;
}

use std::time::{Duration, Instant};

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use support::operations::{self, Case, Operation, SIZES};

const OPERATIONS_PER_ITERATION: u64 = 1_000_000;

fn main() {
    if !support::launch::is_cargo_bench() {
        return;
    }
    operations::assert_heap_matches_lfu_cache();
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(500))
        .configure_from_args();
    for operation in Operation::ALL {
        let mut group = criterion.benchmark_group(format!("scaling/{}", operation.name()));
        group.sampling_mode(SamplingMode::Flat);
        group.throughput(Throughput::Elements(OPERATIONS_PER_ITERATION));
        for subject in operation.subjects() {
            for size in SIZES {
                let case = Case { operation, subject, size };
                group.bench_function(BenchmarkId::new(subject.name(), size), |bencher| {
                    bencher.iter_custom(|iterations| time(case, iterations));
                });
            }
        }
        group.finish();
    }
    criterion.final_summary();
}

fn time(case: Case, iterations: u64) -> Duration {
    let mut elapsed = Duration::ZERO;
    for seed in 0..iterations * OPERATIONS_PER_ITERATION / case.size as u64 {
        case.run(seed, &mut |work| {
            let start = Instant::now();
            work();
            elapsed += start.elapsed();
        });
    }
    elapsed
}
