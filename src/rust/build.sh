#!/bin/sh
# Builds the static library and copies it to src/, for Makevars. An argument names Rust's target, if not the host.
set -e
cd "$(dirname "$0")"
target="$1"
set -- build --release --lib --locked --jobs "${CARGO_BUILD_JOBS:-2}" ${target:+--target "$target"}

# A release carries its crates: it downloads nothing and writes nothing in the user's home.
if [ -f vendor.tar.xz ]; then
  trap 'rm -rf vendor cargo-home' EXIT
  tar -xf vendor.tar.xz
  CARGO_HOME="$(pwd)/cargo-home"
  # Optimising at link time is slow, but leaves out unused code that would double the installed size.
  export CARGO_HOME CARGO_PROFILE_RELEASE_LTO=true
  set -- "$@" --offline --config 'source.crates-io.replace-with="vendor"' --config 'source.vendor.directory="vendor"'
fi

"${CARGO:-cargo}" "$@"
cp "${CARGO_TARGET_DIR:-target}/$target/release/libqma.a" ..
