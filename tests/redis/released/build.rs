//! Building the released replica from the repository's history.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::{env, fs};

const RELEASE: &str = "5a71c93d488f7648f47beabfc8ca0d6702d96c90";

/// The first test that asks waits for the build.
pub fn program() -> &'static Path {
    static PROGRAM: LazyLock<PathBuf> = LazyLock::new(build);
    &PROGRAM
}

fn build() -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let temporary = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let (package, target) = (temporary.join("released-replica"), temporary.parent().unwrap());
    fs::create_dir_all(&package).unwrap();

    // The files get the time of their commit, so cargo does not build them twice.
    let archive = package.join("src.tar");
    let mut export = Command::new("git");
    run(export.args(["archive", RELEASE, "src", "--output"]).arg(&archive).current_dir(root));
    run(Command::new("tar").arg("-xf").arg(&archive).current_dir(&package));
    for file in ["Cargo.toml", "replica.rs"] {
        let text = fs::read(root.join("tests/redis/released/program").join(file)).unwrap();
        if fs::read(package.join(file)).ok().as_ref() != Some(&text) {
            fs::write(package.join(file), text).unwrap();
        }
    }
    fs::copy(root.join("Cargo.lock"), package.join("Cargo.lock")).unwrap();

    let mut cargo = Command::new(env!("CARGO"));
    // Cargo gave these to the test. Some build scripts watch them, and would run again both now and
    // in the next ordinary build.
    for (name, _) in env::vars_os() {
        let prefixes = ["CARGO_PKG_", "CARGO_MANIFEST_"];
        if prefixes.iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            cargo.env_remove(name);
        }
    }
    run(cargo.args(["build", "--offline", "--target-dir"]).arg(target).current_dir(&package));
    target.join("debug/released-replica")
}

fn run(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(
        output.status.success(),
        "cannot build release {RELEASE}, which needs a clone with its history. {command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
}
