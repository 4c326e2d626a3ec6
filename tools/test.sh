#!/usr/bin/env bash
# Installs what is missing, builds qma, and runs the Rust and R tests. The last line counts both.
source "$(dirname "$0")/setup.sh" test
source tools/suites.sh
install_qma

suite cargo test --manifest-path src/rust/Cargo.toml --package qma-core --locked --no-fail-fast --quiet
suite r_tests
report_suites
