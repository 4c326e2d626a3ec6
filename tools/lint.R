# Lints the R files given, or every R file and vignette in the repository. The library in src/ must be built.

files <- commandArgs(trailingOnly = TRUE)
if (length(files) == 0) {
  files <- system2("git", c("ls-files", "--cached", "--others", "--exclude-standard"), stdout = TRUE)
  files <- grep("[.](R|Rmd)$", files, value = TRUE)
}

# lintr looks names up in the loaded package, where the tests' helpers and testthat are then found too.
pkgload::load_all(compile = FALSE, quiet = TRUE)
library(lintr)

# lintr doesn't follow source(), so it is told what the scripts of these folders take from their common files.
common_files <- list(bench = c("measure.R", "workloads.R"),
                     `tools/validate` = c("common.R", "households.R"))

lint_file <- function(file) {
  common <- attach(NULL, name = "common")
  on.exit(detach("common"))
  for (source_file in file.path(dirname(file), common_files[[dirname(file)]])) {
    for (definition in Filter(function(line) rlang::is_call(line, "<-"), as.list(parse(source_file)))) {
      assign(deparse1(definition[[2]]), function(...) NULL, common)
    }
  }
  lint(file)
}

lints <- parallel::mclapply(files, lint_file, mc.cores = 2)

clean <- vapply(lints, function(found) inherits(found, "lints") && length(found) == 0, logical(1))
for (found in lints[!clean]) print(found)
cat(sprintf("%d of %d files are clean\n", sum(clean), length(files)))
quit(status = !all(clean))
