#!/usr/bin/env bash
# Installs what is missing, builds qma, and runs the Rust and R tests. The last line counts both.
source "$(dirname "$0")/setup.sh" test
install_qma

passed=0 failed=0 skipped=0

# Runs a suite and adds up its "test result:" lines. One that breaks off without a failed test counts as one failure.
suite() {
  local log=.build/suite.log status=0 good bad left
  "$@" 2>&1 | tee $log || status=$?
  read -r good bad left < <(awk '/^test result:/ { p += $4; f += $6; s += $8 } END { print p + 0, f + 0, s + 0 }' $log)
  if ((bad == 0 && (status != 0 || good == 0))); then bad=1; fi
  passed=$((passed + good)) failed=$((failed + bad)) skipped=$((skipped + left))
}

suite cargo test --manifest-path src/rust/Cargo.toml --package qma-core --locked --no-fail-fast --quiet
suite Rscript tools/test.R

echo "$passed passed, $failed failed, $skipped skipped"
((failed == 0))
