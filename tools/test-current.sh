#!/usr/bin/env bash
# Builds qma for the R of tools/current-r.sh, and runs all the R tests there. An argument picks their files by a pattern.
source "$(dirname "$0")/setup.sh" run
source tools/suites.sh

current=$(tools/current-r.sh)
build=$PWD/.build/current
# Packages built for the system's R must stay out of sight.
export PATH="$current/bin:$PATH" R_LIBS="$build/library" R_LIBS_USER=NULL R_LIBS_SITE=NULL
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$build/target}"
unset R_HOME

# So must the object files in src/, which is why a copy is built.
rm -rf "$build/qma"
mkdir -p "$build/qma" "$build/library"
tar -c --exclude=target --exclude='*.o' --exclude='*.so' --exclude='*.a' DESCRIPTION NAMESPACE R configure inst man src |
  tar -x -C "$build/qma"
echo "Building qma for $(R --version | sed -n 1p)"
R CMD INSTALL --library="$build/library" "$build/qma" >"$build/install.log" 2>&1 || fail "$(cat "$build/install.log")"

QMA_ALL_TESTS=true suite r_tests "$@"
report_suites
