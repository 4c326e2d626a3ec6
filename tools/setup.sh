#!/usr/bin/env bash
# Installs what is missing on Debian or Ubuntu, as root or through sudo, and says what it installs.
#
#   tools/setup.sh run    R, the packages that qma imports, and Rust
#   tools/setup.sh test   also the suggested packages (the default)
#   tools/setup.sh docs   also what builds the help pages and vignettes
#   tools/setup.sh ci     also the linters, PostgreSQL and Chromium
#
# The other scripts source it, which leaves them in the checkout's root with Rust on the PATH and `install_qma` defined.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

fail() {
  echo "$*" >&2
  exit 1
}

has() { command -v "$1" >/dev/null; }

at_least() { printf '%s\n' "$2" "$1" | sort --check=quiet --version-sort; }

apt_get() {
  local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -y -o Dpkg::Use-Pty=0 "$@")
  if [ "$(id -u)" = 0 ]; then "${apt[@]}"; else sudo "${apt[@]}"; fi
}

apt_lists_fresh=false
refresh_apt() {
  $apt_lists_fresh && return
  has apt-get || fail "Missing: $*. Without apt, install it by hand and run this again."
  [ "$(id -u)" = 0 ] || has sudo || fail "Missing: $*. Run this as root, or install sudo."
  apt_get update || echo "Some of apt's lists could not be updated; trying with those at hand."
  apt_lists_fresh=true
}

apt_version() { LC_ALL=C apt-cache policy "$1" | sed -n 's/^ *Candidate: \([0-9]*:\)\?\([0-9].*\)/\2/p'; }

apt_install() {
  refresh_apt "$@"
  echo "Installing with apt: $*"
  apt_get install --no-install-recommends --no-remove "$@" >/dev/null
}

need_r() {
  local needed found
  needed=$(sed -n 's/^ *R (>= \([0-9.]*\)).*/\1/p' DESCRIPTION)
  { has Rscript && has make && has cc; } || apt_install r-base-dev
  found=$(Rscript -e 'cat(format(getRversion()))')
  at_least "$found" "$needed" || fail "qma needs R $needed or later and found $found. See https://www.r-project.org."
}

# Prints the Debian name of each R package that is missing. An argument is a package, or a field of DESCRIPTION.
missing_r_packages() {
  Rscript -e 'wanted <- commandArgs(TRUE); fields <- read.dcf("DESCRIPTION")[1, ]
    listed <- unlist(strsplit(fields[intersect(wanted, names(fields))], ","))
    wanted <- c(setdiff(wanted, names(fields)), trimws(sub("[(].*", "", listed)))
    cat(sprintf("r-cran-%s", tolower(setdiff(wanted, .packages(all.available = TRUE)))))' "$@"
}

need_r_packages() {
  local missing
  read -ra missing <<<"$(missing_r_packages "$@")"
  [ ${#missing[@]} = 0 ] || apt_install "${missing[@]}"
}

# Distributions differ in what they carry, and the tests skip what needs an absent suggestion.
want_suggested_packages() {
  local package offered=()
  for package in $(missing_r_packages Suggests); do
    refresh_apt "$package"
    if [ -n "$(apt_version "$package")" ]; then offered+=("$package"); else echo "Apt has no $package: skipped."; fi
  done
  [ ${#offered[@]} = 0 ] || apt_install "${offered[@]}"
}

rust_needed=$(sed -n 's/^SystemRequirements:.*rustc (>= \([0-9.]*\)).*/\1/p' DESCRIPTION)
cargo_bin="${CARGO_HOME:-$HOME/.cargo}/bin"

# Puts the first recent enough toolchain on the PATH. Ubuntu's versioned packages live in /usr/lib/rust-*.
find_rust() {
  local folder version
  for folder in "$(dirname "$(command -v cargo || echo /usr/bin/cargo)")" "$cargo_bin" /usr/bin /usr/lib/rust-*/bin; do
    version=$("$folder/rustc" --version 2>/dev/null | cut -d' ' -f2) || continue
    if [ -x "$folder/cargo" ] && at_least "$version" "$rust_needed"; then
      [ "$(command -v cargo)" = "$folder/cargo" ] || export PATH="$folder:$PATH"
      return
    fi
  done
  return 1
}

install_rust_with_apt() {
  local rustc
  refresh_apt "Rust $rust_needed or later"
  for rustc in rustc rustc-web $(apt-cache pkgnames rustc-1. | grep -E '^rustc-[0-9.]+$' | sort -rV); do
    at_least "$(apt_version "$rustc")" "$rust_needed" && apt_install "$rustc" "${rustc/rustc/cargo}" && return
  done
  return 1
}

install_rust_with_rustup() {
  echo "Installing Rust with rustup"
  if has rustup; then
    rustup toolchain install stable --profile minimal
    export RUSTUP_TOOLCHAIN=stable
  else
    has curl || apt_install curl ca-certificates
    curl --proto '=https' --fail --silent --show-error https://sh.rustup.rs |
      sh -s -- -y --profile minimal --no-modify-path
  fi
}

need_rust() {
  find_rust && return
  install_rust_with_apt || install_rust_with_rustup
  find_rust || fail "Rust $rust_needed or later could not be installed. See https://www.rust-lang.org/tools/install."
}

need_rust_linters() {
  cargo fmt --version &>/dev/null && cargo clippy --version &>/dev/null && return
  local owner suffix
  if owner=$(dpkg-query --search "$(realpath "$(command -v rustc)")" 2>/dev/null); then
    suffix=${owner%%:*} && suffix=${suffix#rustc}
    apt_install "rustfmt$suffix" "rust$suffix-clippy"
  else
    echo "Installing with rustup: rustfmt clippy"
    "$(command -v rustup || echo "$cargo_bin/rustup")" component add rustfmt clippy
  fi
}

# Installs this checkout in its own library, leaving the user's alone.
install_qma() {
  mkdir -p .build
  export R_LIBS="$PWD/.build${R_LIBS:+:$R_LIBS}"
  echo "Building qma in .build (the first build takes a few minutes)"
  R CMD INSTALL --library=.build . >.build/install.log 2>&1 || fail "$(cat .build/install.log)"
}

level=${1:-test}
[[ $level =~ ^(run|test|docs|ci)$ ]] || fail "Usage: tools/setup.sh [run|test|docs|ci]"
need_r
need_r_packages Imports
need_rust
# Cargo fetches the crates over TLS.
[ -d /etc/ssl/certs ] || ! has apt-get || apt_install ca-certificates
if [ "$level" != run ]; then
  need_r_packages testthat
  want_suggested_packages
fi
if [[ $level =~ docs|ci ]]; then
  need_r_packages codetools jsonlite knitr pkgload rmarkdown roxygen2
  for tool in git pandoc qpdf; do has $tool || apt_install $tool; done
  has xz || apt_install xz-utils
  # R CMD check --as-cran warns without it.
  has checkbashisms || apt_install devscripts
fi
if [ "$level" = ci ]; then
  need_r_packages lintr
  need_rust_linters
  compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || apt_install postgresql
  # The report's test looks for these. Ubuntu's apt has no Chromium but a snap, and the test is then skipped.
  if ! { [ -n "${QMA_BROWSER:-}" ] || has chromium || has chromium-browser || has google-chrome; }; then
    refresh_apt chromium
    if [ -n "$(apt_version chromium)" ]; then apt_install chromium; else echo "Apt has no chromium: skipped."; fi
  fi
fi
