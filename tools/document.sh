#!/usr/bin/env bash
# Regenerates R/extendr-wrappers.R, NAMESPACE, man/ and inst/AUTHORS. Cargo recompiles only what has changed.
source "$(dirname "$0")/setup.sh" docs
./configure
(cd src && R CMD SHLIB -o qma.so entrypoint.c)
Rscript tools/document.R
Rscript tools/authors.R
