# shellcheck shell=bash
# What the test and benchmark scripts share. Source it from the project's root.

# Installs those of these Debian packages that are missing.
need_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "This is not Debian or Ubuntu; install the equivalents of these yourself: $*" >&2
        return
    fi
    local missing=() package sudo=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Enters a virtual environment under target/ that has these packages.
use_python() {
    if [ ! -x target/venv/bin/pip ]; then
        python3 -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
        python3 -m venv target/venv
    fi
    export PATH="$PWD/target/venv/bin:$PATH"
    pip install --quiet "$@"
}

# Every cargo command takes the same flags, so that wgpu is built once.
CARGO_FLAGS=(--release --locked --workspace --features mpi)
export PYO3_BUILD_EXTENSION_MODULE=1
# Open MPI otherwise refuses to start as root, or with more ranks than cores.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1

# Builds the command, the examples and the Python package, which is then importable from python/.
build_everything() {
    cargo build "${CARGO_FLAGS[@]}" --lib --bins --examples
    local library
    for library in target/release/lib_native.{so,dylib}; do
        [ ! -f "$library" ] || install "$library" python/montegrate/_native.abi3.so
    done
    export PYTHONPATH="$PWD/python"
}
