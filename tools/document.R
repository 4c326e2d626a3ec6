# Writes R/extendr-wrappers.R from the compiled library that is its argument. Makevars runs it in src/, in a checkout.

routines <- dyn.load(commandArgs(trailingOnly = TRUE))
wrappers <- .Call(getNativeSymbolInfo("wrap__make_qma_wrappers", routines), use_symbols = TRUE, package_name = "qma")

# The wrappers are private, so Rust's doc comments must not become help pages or exports.
wrappers <- grep("^(#'|$)", strsplit(wrappers, "\n", fixed = TRUE)[[1]], value = TRUE, invert = TRUE)
lines <- c("# Generated from the Rust sources by each build: do not edit.", "# nolint start", wrappers, "# nolint end")

path <- file.path("..", "R", "extendr-wrappers.R")
if (!file.exists(path) || !identical(readLines(path), lines)) writeLines(lines, path)
