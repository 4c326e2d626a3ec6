#!/usr/bin/env bash
# Regenerates R/extendr-wrappers.R, NAMESPACE, man/ and inst/AUTHORS. Cargo recompiles only what has changed.
source "$(dirname "$0")/setup.sh" docs
./configure
# Building writes the wrappers.
(cd src && R CMD SHLIB -o qma.so entrypoint.c)
Rscript -e 'roxygen2::roxygenise(load_code = function(path) {
  pkgload::load_all(path, compile = FALSE, helpers = FALSE, attach_testthat = FALSE, quiet = TRUE)$env
})'
Rscript tools/authors.R
