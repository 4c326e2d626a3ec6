# Writes inst/AUTHORS, which credits the crates that the package is built from. Run it through tools/document.sh.

cargo <- function(...) {
  output <- system2("cargo", c(..., "--locked", "--quiet", "--manifest-path", "src/rust/Cargo.toml"), stdout = TRUE)
  stopifnot(is.null(attr(output, "status")))
  output
}

used <- cargo("tree", "--edges", "no-dev", "--target", "all", "--prefix", "none")
used <- sub("^(\\S+ \\S+).*", "\\1", used)
metadata <- cargo("metadata", "--format-version", "1")
Encoding(metadata) <- "UTF-8"
crates <- jsonlite::fromJSON(metadata)$packages
crates <- crates[paste0(crates$name, " v", crates$version) %in% used & !is.na(crates$source), ]
crates <- crates[order(crates$name, crates$version, method = "radix"), ]

# Cargo.lock must suit the oldest Rust that DESCRIPTION promises.
promised <- sub(".*rustc [(]>= ([0-9.]+)[)].*", "\\1", read.dcf("DESCRIPTION", "SystemRequirements"))
declared <- numeric_version(sub("^(\\d+[.]\\d+).*", "\\1", crates$rust_version), strict = FALSE)
too_new <- crates$name[which(declared > promised)]
if (length(too_new) > 0) stop("These crates need a Rust later than ", promised, ": ", toString(too_new))

authors <- vapply(crates$authors, function(people) {
  if (length(people) == 0) "the contributors to its repository" else toString(sub(" *<.*", "", people))
}, character(1))

writeLines(
  c(
    "qma is built from the Rust crates below. A release carries their sources and licences in src/rust/vendor.tar.xz.",
    sprintf("\n%s %s\n  Authors: %s\n  Licence: %s\n  Source:  %s", crates$name, crates$version, authors,
            crates$license, crates$repository)
  ),
  file.path("inst", "AUTHORS"),
  useBytes = TRUE
)
