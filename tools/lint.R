# Lints the R files given, or every R file and vignette in the repository. The library in src/ must be built.

files <- commandArgs(trailingOnly = TRUE)
if (length(files) == 0) {
  files <- system2("git", c("ls-files", "--cached", "--others", "--exclude-standard"), stdout = TRUE)
  files <- grep("[.](R|Rmd)$", files, value = TRUE)
}

# lintr looks names up in the loaded package, where the tests' helpers and testthat are then found too.
pkgload::load_all(compile = FALSE, quiet = TRUE)
library(lintr)
lints <- parallel::mclapply(files, lint, mc.cores = 2)

clean <- vapply(lints, function(found) inherits(found, "lints") && length(found) == 0, logical(1))
for (found in lints[!clean]) print(found)
cat(sprintf("%d of %d files are clean\n", sum(clean), length(files)))
quit(status = !all(clean))
