#!/usr/bin/env bash
# Prints the folder of an environment with conda-forge's R and the packages in DESCRIPTION. It is made with micromamba,
# in the user's cache, and made again when that list changes. Delete it to move to later releases.
set -euo pipefail
cd "$(dirname "$0")/.."

# These come with R, or conda-forge lacks them.
left_out='grdevices|methods|parallel|splines|stats|tools|utils|future.batchtools|rpostgresql'
packages=$(
  echo 'r-base>=4.5'
  # With dbplyr 2.6, pool 1.0.4 can't make a table.
  echo 'r-dbplyr<2.6'
  awk '/^[^ ]/ { listed = /^(Imports|Suggests):/; next } listed { sub(/,/, ""); print tolower($1) }' DESCRIPTION |
    grep -vxE "$left_out" | sed 's/^/r-/'
)

cache=${XDG_CACHE_HOME:-$HOME/.cache}/qma
folder=$cache/current-r
mkdir -p "$cache"
exec 9>"$folder.lock"
flock 9

# The list is written last, so an environment that was left half made isn't used.
if [ "$(cat "$folder/qma-packages" 2>/dev/null)" != "$packages" ]; then
  if ! command -v micromamba >/dev/null; then
    echo "The tests on current R need micromamba. Install it, put it on the PATH and run this again." >&2
    exit 1
  fi
  echo "Installing R and its packages from conda-forge in $folder (2 GB)" >&2
  rm -rf "$folder"
  mapfile -t specs <<<"$packages"
  micromamba create --yes --quiet --prefix "$folder" --override-channels --channel conda-forge "${specs[@]}" >&2
  echo "$packages" >"$folder/qma-packages"
fi
echo "$folder"
