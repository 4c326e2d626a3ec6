# shellcheck shell=bash
# Runs test suites and counts their tests. tools/test.sh and tools/test-current.sh source it.

passed=0 failed=0 skipped=0

# Runs a suite and adds up its "test result:" lines. One that breaks off without a failed test counts as one failure.
suite() {
  local log status=0 good bad left
  log=$(mktemp)
  "$@" 2>&1 | tee "$log" || status=$?
  read -r good bad left < <(awk '/^test result:/ { p += $4; f += $6; s += $8 } END { print p + 0, f + 0, s + 0 }' "$log")
  rm "$log"
  if ((bad == 0 && (status != 0 || good == 0))); then bad=1; fi
  passed=$((passed + good)) failed=$((failed + bad)) skipped=$((skipped + left))
}

# Runs the R tests in two processes. An argument picks their files by a pattern.
r_tests() {
  # A background job inherits an ignored Ctrl-C, which current R leaves ignored, and one test sends it.
  # A large heap from the start saves most garbage collections.
  local log status=0 half=(env --default-signal=INT Rscript --min-nsize=12M --min-vsize=400M tools/test.R)
  log=$(mktemp)
  "${half[@]}" 2 "$@" >"$log" 2>&1 &
  "${half[@]}" 1 "$@" || status=$?
  wait $! || status=$?
  cat "$log" && rm "$log"
  return $status
}

report_suites() {
  echo "$passed passed, $failed failed, $skipped skipped"
  ((failed == 0))
}
