# Each `use_` function makes a tool available to the rest of the script, and installs it if need be.

# A tool gets a folder of its own here, which leaves any other installed version alone.
tools=${XDG_CACHE_HOME:-$HOME/.cache}/sharded-lfu

has() {
    command -v "$1" >/dev/null
}

missing() {
    echo "error: these checks need $1. Install it, or install $2 and they will fetch it." >&2
    exit 1
}

# install_once FOLDER COMMAND...
# The marker is written last, so an install that was interrupted starts afresh.
install_once() {
    [[ -f $1/.installed ]] && return
    rm -rf "$1"
    step "${@:2}"
    touch "$1/.installed"
}

# from_conda FOLDER PACKAGE...
from_conda() {
    install_once "$1" micromamba create --quiet --yes --override-channels --channel conda-forge \
        --prefix "$@"
}

# use_debian PROGRAM PACKAGE
use_debian() {
    has "$1" && return
    has apt-get || missing "$1" apt-get
    local as_root=()
    ((EUID == 0)) || as_root=(sudo)
    step "${as_root[@]}" apt-get update
    step "${as_root[@]}" apt-get install -y "$2"
}

# use_conda PROGRAM PACKAGE VERSION
use_conda() {
    has "$1" && return
    has micromamba || missing "$1" micromamba
    from_conda "$tools/$2-$3" "$2=$3"
    PATH=$PATH:$tools/$2-$3/bin
}

# use_crate CRATE VERSION [OPTION...]
# Optimizing one of these programs would take far longer than it saves.
use_crate() {
    install_once "$tools/$1-$2" env CARGO_PROFILE_RELEASE_OPT_LEVEL=0 \
        CARGO_PROFILE_RELEASE_LTO=off CARGO_PROFILE_RELEASE_CODEGEN_UNITS=16 \
        cargo install "$1" --version "$2" --root "$tools/$1-$2" "${@:3}"
    PATH=$tools/$1-$2/bin:$PATH
}

# use_rust VERSION TARGET...
# Makes this the compiler that `cargo` runs, with the standard libraries of the host and the targets.
use_rust() {
    local version=$1 targets=("${@:2}" "$(rustc --print host-tuple)")
    if has micromamba; then
        local libraries=("${targets[@]/#/rust-std-}") folder
        folder=$tools/rust-$version-$(cksum <<<"${targets[*]}" | cut -d ' ' -f 1)
        # The dependencies are a second C toolchain, and the system's own links just as well.
        from_conda "$folder" --no-deps "rust=$version" "${libraries[@]/%/=$version}"
        PATH=$folder/bin:$PATH
    elif has rustup; then
        step rustup toolchain install "$version" --profile minimal "${targets[@]/#/--target=}"
        export RUSTUP_TOOLCHAIN=$version
    else
        missing "Rust $version with the targets ${targets[*]}" "rustup or micromamba"
    fi
    # If another compiler came first on the PATH, every check would pass without proving anything.
    [[ $(rustc --version) == "rustc $version"* ]] ||
        { echo "error: wanted Rust $version, but the PATH gives $(rustc --version)" >&2 && exit 1; }
}
