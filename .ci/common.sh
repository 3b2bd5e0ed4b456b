# Sourced by the scripts beside it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

step() {
    printf '\n==> %s\n' "$*"
    "$@"
}

cargo fmt --version >/dev/null 2>&1 || rustup component add rustfmt
cargo clippy --version >/dev/null 2>&1 || rustup component add clippy
# The web service example builds SQLite, and lfu-bench builds zstd.
command -v cc >/dev/null || { apt-get update && apt-get install -y build-essential; }
command -v jq >/dev/null || { apt-get update && apt-get install -y jq; }

metadata=$(cargo metadata --no-deps --format-version 1)
features=$(jq -r '.packages[] | select(.name == "sharded-lfu") | .features | keys[]' <<<"$metadata")
