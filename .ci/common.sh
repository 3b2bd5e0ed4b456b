# Sourced by the scripts beside it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

step() {
    printf '\n==> %s\n' "$*"
    "$@"
}

source .ci/tools.sh

# The web service example builds SQLite, and lfu-bench builds zstd.
use_debian cc build-essential
use_debian jq jq

metadata=$(cargo metadata --no-deps --format-version 1)
target=$(jq -r .target_directory <<<"$metadata")

# Prints what a jq filter picks from the manifest of one of the workspace's packages.
manifest() {
    jq -r --arg name "$1" ".packages[] | select(.name == \$name) | $2" <<<"$metadata"
}
features=$(manifest sharded-lfu '.features | keys[]')
