# shellcheck shell=bash
# What the scripts share: system packages, the build, and the Python environment.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() {
    echo "error: $*" >&2
    exit 1
}

# Installs those of the given Debian packages that are missing.
install_packages() {
    local package missing=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300)
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null) =~ (^|$'\n')installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing ${missing[*]}"
    if ((EUID != 0)); then
        command -v sudo >/dev/null || fail "ask an administrator to run: apt-get install ${missing[*]}"
        apt=(sudo "${apt[@]}")
    fi
    "${apt[@]}" update || echo "warning: the package lists could not be updated" >&2
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" ||
        fail "could not install the packages; as root, run: apt-get install ${missing[*]}"
}

# Makes sure of Rust and the libraries. With PETSC_DIR set, the libraries are the user's own.
prepare_system() {
    command -v cargo >/dev/null || PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH
    command -v cargo >/dev/null || fail "Rust 1.95 or later is needed; install it with rustup"
    if [[ -z ${PETSC_DIR:-} ]] && command -v apt-get >/dev/null; then
        install_packages build-essential pkg-config libclang-dev libopenmpi-dev openmpi-bin libpetsc-real-dev \
            libhdf5-openmpi-dev libmetis-dev libopenblas0-serial
    elif ! command -v mpicc >/dev/null || ! { [[ -n ${PETSC_DIR:-} ]] || pkg-config --exists PETSc; }; then
        fail "install or load a C compiler, pkg-config, libclang, MPI, PETSc 3.18 or later with real numbers," \
            "parallel HDF5, METIS and an optimised BLAS; see docs/clusters.md"
    fi
    if ((EUID == 0)); then
        export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    fi
}

# Builds the program, with any further options for cargo, and sets KEELFLOW to it.
build() {
    local target=${CARGO_TARGET_DIR:-$root/target}
    # A checkout that another user owns is built in this user's cache.
    if [[ -z ${CARGO_TARGET_DIR:-} && ! -w $target && (-e $target || ! -w $root) ]]; then
        target=${XDG_CACHE_HOME:-$HOME/.cache}/keelflow
    fi
    cargo build --release --locked --manifest-path "$root/Cargo.toml" --target-dir "$target" "$@"
    KEELFLOW=$(cd "$target" && pwd)/release/keelflow
    export KEELFLOW
}

# Puts the project's .venv on the PATH, with the tests' packages in it.
prepare_python() {
    local venv=$root/.venv requirements=$root/tests/requirements.txt
    if ! cmp -s "$requirements" "$venv/requirements.txt"; then
        if ! python3 -c 'import ensurepip' 2>/dev/null; then
            command -v apt-get >/dev/null || fail "Python 3.10 or later is needed, with its venv module"
            install_packages python3 python3-venv
        fi
        python3 -m venv "$venv"
        "$venv/bin/python" -m pip install -q --disable-pip-version-check -r "$requirements"
        cp "$requirements" "$venv/requirements.txt"
    fi
    PATH=$venv/bin:$PATH
}
