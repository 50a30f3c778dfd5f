# Debian's Rust compilers and cross tools, for the scripts that source this file. Needs Debian 12
# on x86-64.
#
# Compilers are unpacked, not installed, into WAYCACHE_TOOLCHAINS (~/.cache/waycache by default),
# which is safe to delete. Linkers and emulators are installed if they are missing.

toolchains=$(realpath -m "${WAYCACHE_TOOLCHAINS:-${XDG_CACHE_HOME:-$HOME/.cache}/waycache}")

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

command -v apt-get >/dev/null || fail "apt-get is missing: this check needs Debian 12"

install_packages() {
    local package missing=() sudo=()
    for package; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "installing ${missing[*]}"
    ((EUID == 0)) || sudo=(sudo)
    local apt=("${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
    "${apt[@]}" update && "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null ||
        fail "could not install ${missing[*]}"
}

# Package lists of our own show other architectures, and leave the system's apt as it is.
own_lists=(
    -o "Dir::State::Lists=$toolchains/apt/lists" -o "Dir::Cache=$toolchains/apt"
    -o APT::Architectures=amd64,arm64,i386 -o "APT::Sandbox::User=$(id -un)"
)

update_own_lists() {
    mkdir -p "$toolchains/apt/lists/partial"
    apt-get -qq "${own_lists[@]}" update || fail "could not update the lists of packages"
}

dependencies_of() {
    apt-cache "${own_lists[@]}" depends --important "$1" | awk '$1 == "Depends:" { print $2 }'
}

# Unpacks packages into the current folder.
unpack() {
    local file
    apt-get -qq "${own_lists[@]}" download "$@" ||
        fail "could not download $*; if Debian has replaced that version, delete $toolchains"
    for file in *.deb; do
        dpkg -x "$file" .
        rm "$file"
    done
}

# Makes a folder unless it exists. The command that follows runs in an empty folder and leaves the
# contents in `result`, so that an interrupted run leaves nothing that looks complete.
provide() (
    folder=$1
    mkdir -p "$toolchains"
    exec 9>"$toolchains/lock"
    [[ -d $folder ]] || flock 9
    [[ ! -d $folder ]] || exit 0
    echo "preparing $folder"
    scratch=$toolchains/scratch
    rm -rf "$scratch"
    mkdir "$scratch"
    cd "$scratch"
    "${@:2}"
    mv "$scratch/result" "$folder"
    rm -rf "$scratch"
)

unpack_compiler() {
    local release=$1 version runtime llvm libraries
    update_own_lists
    version=$(apt-cache "${own_lists[@]}" madison rustc-web | awk -v release="$release" \
        'release == "newest" || index($3, release ".") == 1 { print $3 }' | sort -V | tail -n 1)
    [[ $version ]] || fail "apt offers no rustc-web ($release): this check needs Debian 12"
    runtime=libstd-rust-web-$(cut -d . -f 1,2 <<<"$version")=$version
    llvm=$(dependencies_of "$runtime" | grep '^libllvm') || fail "$runtime names no LLVM"
    mapfile -t libraries < <(dependencies_of "$llvm")
    install_packages "${libraries[@]}"

    mkdir result
    cd result
    unpack {rustc-web,libstd-rust-web-dev}="$version" "$runtime" "$llvm"
    echo "$version" >version
    cat >rustc <<'WRAPPER'
#!/bin/sh
usr=${0%/*}/usr
LD_LIBRARY_PATH=$usr/lib/x86_64-linux-gnu:$usr/lib exec "$usr/bin/rustc" "$@"
WRAPPER
    chmod +x rustc
    ./rustc --version >/dev/null || fail "the unpacked compiler does not run"
}

unpack_std() {
    unpack "libstd-rust-web-dev:$2=$(<"$toolchain/version")"
    mv "usr/lib/rustlib/$1" result
}

compile_std() {
    unpack "rust-web-src=$(<"$toolchain/version")"
    # Cargo looks for the source inside the toolchain.
    ln -sfn "$PWD/usr/lib/rustlib/src" "$toolchain/usr/lib/rustlib/src"
    mkdir -p empty/src result/lib
    touch empty/src/lib.rs
    printf '[package]\nname = "empty"\nedition = "2024"\n[workspace]\n' >empty/Cargo.toml
    RUSTC_BOOTSTRAP=1 RUSTFLAGS=-Zforce-unstable-if-unmarked CARGO_PROFILE_RELEASE_OPT_LEVEL=0 \
        cargo build --quiet --release --manifest-path empty/Cargo.toml \
        -Zbuild-std=std,panic_abort --target "$1" --target-dir target ||
        fail "could not compile the standard library for $1"
    rm "$toolchain/usr/lib/rustlib/src" "target/$1/release/deps/"libempty-*
    mv "target/$1/release/deps/"*.rlib result/lib/
}

# Makes cargo use Debian's compiler. Takes a release, such as 1.85, or `newest`.
use_debian_rust() {
    toolchain=$toolchains/rust-$1
    provide "$toolchain" unpack_compiler "$1"
    export RUSTC=$toolchain/rustc
    "$RUSTC" --version
}

# Gives that compiler a target's standard library. Takes the target and Debian's name for its
# architecture. Without one the library is compiled from source, which takes far longer.
add_target() {
    if (($# == 2)); then
        provide "$toolchain/usr/lib/rustlib/$1" unpack_std "$@"
    else
        provide "$toolchain/usr/lib/rustlib/$1" compile_std "$1"
    fi
}

fetch_source_of_std() {
    command -v micromamba >/dev/null ||
        fail "the standard library's source is missing: run 'rustup component add rust-src', or install micromamba"
    micromamba create --quiet --yes --no-deps --prefix "$PWD/prefix" --channel conda-forge "rust-src=$1" ||
        fail "could not fetch rust-src $1 from conda-forge"
    mv prefix/lib/rustlib/src/rust result
}

# Gives `-Zbuild-std` the source that belongs to the default compiler, and leaves its toolchain as
# it is. Debian has that only for its own compilers, so it comes from conda-forge.
use_source_of_std() {
    local version
    version=$(rustc --version | cut -d ' ' -f 2)
    provide "$toolchains/rust-src-$version" fetch_source_of_std "$version"
    export __CARGO_TESTS_ONLY_SRC_ROOT=$toolchains/rust-src-$version/library
}
