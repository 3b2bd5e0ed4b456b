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
target=$(jq -r .target_directory <<<"$metadata")

features_of() {
    jq -r --arg name "$1" '.packages[] | select(.name == $name) | .features | keys[]' <<<"$metadata"
}
features=$(features_of sharded-lfu)

# Each tool gets a folder of its own here, which leaves any other installed version alone.
tools=${XDG_CACHE_HOME:-$HOME/.cache}/sharded-lfu

# Builds a crate's programs once, and puts them on the PATH. Optimizing them would take far longer
# than it saves.
use_crate() {
    local root=$tools/$1-$2
    [[ -d $root/bin ]] ||
        step env CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_LTO=off \
            CARGO_PROFILE_RELEASE_CODEGEN_UNITS=16 \
            cargo install "$1" --version "$2" --locked --root "$root"
    PATH=$root/bin:$PATH
}
