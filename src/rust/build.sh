#!/bin/sh
# Builds the static library and copies it to src/, for Makevars. An argument names Rust's target, if not the host.
set -e
cd "$(dirname "$0")"
target="$1"
set -- build --release --lib --locked --jobs "${CARGO_BUILD_JOBS:-2}" ${target:+--target "$target"}

# With the crates from tools/release.sh or rextendr::vendor_crates(), nothing is downloaded or written in the user's
# home. They are unpacked apart from vendor/, which rextendr leaves for the maintainer.
if [ -f vendor.tar.xz ]; then
  trap 'rm -rf offline' EXIT
  CARGO_HOME="$(pwd)/offline/cargo-home"
  export CARGO_HOME
  mkdir -p "$CARGO_HOME"
  tar -xf vendor.tar.xz -C offline
  # Cargo reads this file's paths from the folder above it. As an argument, it overrides any mirror of the user's.
  cp vendor-config.toml "$CARGO_HOME/vendor.toml"
  set -- "$@" --offline --config offline/cargo-home/vendor.toml
  # Optimising at link time leaves out unused code that would double the installed size, but is too slow for a checkout.
  [ -f ../../.Rbuildignore ] || export CARGO_PROFILE_RELEASE_LTO=true
fi

"${CARGO:-cargo}" "$@"
cp "${CARGO_TARGET_DIR:-target}/$target/release/libqma.a" ..
