//! How a benchmark was started.

/// False under `cargo test --all-targets`, where the unoptimized set-up would take very long.
pub fn is_cargo_bench() -> bool {
    std::env::args_os().any(|argument| argument == "--bench")
}
