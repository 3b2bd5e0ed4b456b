//! Makes `src/sync.rs` choose loom's primitives, for this package only.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-cfg=sharded_lfu_loom");
    // The source names the library's features. They stay off here, under `--all-features` too.
    println!(
        r#"cargo::rustc-check-cfg=cfg(feature, values("http", "metrics", "metrics-0-24", "redis", "serde", "tokio", "tracing"))"#
    );
}
