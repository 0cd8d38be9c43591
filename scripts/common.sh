# shellcheck shell=bash
# What the scripts share: system packages, the build, and the Python environment.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() {
    echo "error: $*" >&2
    exit 1
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

is_installed() {
    [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null) =~ (^|$'\n')installed ]]
}

# Refuses a distribution whose PETSc is too old, such as Ubuntu 22.04.
check_petsc_package() {
    local version
    version=$(LC_ALL=C apt-cache policy libpetsc-real-dev 2>/dev/null | sed -n 's/^ *Candidate: \([0-9]\)/\1/p')
    if [[ -n $version ]] && dpkg --compare-versions "$version" lt 3.18; then
        fail "this system's PETSc is ${version%%[+-]*}, and keelflow needs 3.18 or later, as in Debian 12 or" \
            "Ubuntu 24.04. Nothing was installed. To use a PETSc of your own, set PETSC_DIR; see docs/clusters.md"
    fi
}

# Installs those of the given Debian packages that are missing.
install_packages() {
    local package missing=() apt=(as_root env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300)
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || command -v sudo >/dev/null || fail "ask an administrator to run: apt-get install ${missing[*]}"
    "${apt[@]}" update || echo "warning: the package lists could not be updated" >&2
    # A new machine has had no lists until now.
    [[ " $* " != *" libpetsc-real-dev "* ]] || check_petsc_package
    echo "Installing ${missing[*]}"
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" ||
        fail "could not install the packages; as root, run: apt-get install ${missing[*]}"
}

# Makes sure of Rust and the libraries. With PETSC_DIR set, the libraries are the user's own.
prepare_system() {
    command -v cargo >/dev/null || PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH
    command -v cargo >/dev/null || fail "Rust 1.95 or later is needed; install it with rustup"
    if [[ -z ${PETSC_DIR:-} ]] && command -v apt-get >/dev/null; then
        pkg-config --atleast-version 3.18 PETSc 2>/dev/null || check_petsc_package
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
