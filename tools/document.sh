#!/bin/sh
# Regenerates R/extendr-wrappers.R, NAMESPACE and man/. Cargo recompiles only what has changed.
set -e
cd "$(dirname "$0")/.."
./configure
(cd src && R CMD SHLIB -o qma.so entrypoint.c)
Rscript tools/document.R
