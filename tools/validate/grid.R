# Coverage over a balanced fraction of populations, designs, statistics, models and information.
#
#   Rscript tools/validate/grid.R [samples] [pattern]
#
# A pattern is a Perl regular expression on labels such as "schools pps mean w=knn r=mle right=response frame". With
# one, every matching cell is printed. Without, the table and the picture are written to docs/.

source("tools/validate/common.R")
source("tools/validate/grid-samples.R")
source("tools/validate/grid-picture.R")

# 93 to 97%, widened by two Monte Carlo standard errors.
coverage_limits <- function(samples) c(0.93, 0.97) + c(-2, 2) * sqrt(c(0.93 * 0.07, 0.97 * 0.03) / samples)

commonest <- function(values) c(names(which.max(table(values[nzchar(values)]))), "")[1]

# Refusals are left out of the coverage, and failures count as misses.
summarise_cell <- function(runs) {
  errors <- runs$estimate - runs$truth
  covered <- (!runs$failed & runs$low <= runs$truth & runs$truth <= runs$high)[!runs$refused]
  coverage <- if (any(!runs$refused & !runs$failed)) mean(covered) else NA
  limits <- coverage_limits(length(covered))
  verdict <- if (is.na(coverage)) {
    "fails"
  } else if (mean(nzchar(runs$warnings) | runs$refused) >= 0.9) {
    "warns"
  } else {
    c("too short", "covers", "too long")[1 + (coverage >= limits[1]) + (coverage > limits[2])]
  }
  bias <- mean(errors, na.rm = TRUE)
  spread <- sd(errors, na.rm = TRUE)
  data.frame(
    verdict, coverage, relative_bias = bias / mean(runs$truth), bias_over_se = bias / spread,
    variance_ratio = mean(runs$se^2, na.rm = TRUE) / spread^2, warned = mean(nzchar(runs$warnings)),
    warning = commonest(unlist(strsplit(runs$warnings, " "))), refused = mean(runs$refused),
    failed = mean(runs$failed), error = commonest(runs$error), seconds = sum(runs$seconds)
  )
}

rounded <- function(table, digits) rapply(table, round, "numeric", how = "replace", digits = digits)

samples <- sample_count(200)
pattern <- commandArgs(trailingOnly = TRUE)[2]
if (!is.na(pattern)) cells <- cells[grepl(pattern, cells$label, perl = TRUE), ]
if (nrow(cells) == 0) stop("No cell's label matches ", pattern, call. = FALSE)

runs <- run_cells(cells, samples)
results <- cbind(cells, samples, do.call(rbind, lapply(split(runs, runs$cell), summarise_cell)))

shown <- rounded(results[setdiff(names(results), c(names(grid$factors), "samples"))], 3)
if (is.na(pattern)) {
  write.csv(rounded(results, 4), "docs/validation-grid.csv", row.names = FALSE)
  ggsave("docs/validation-grid.png", grid_picture(results, samples, coverage_limits(samples)), width = 9, height = 5.5,
         dpi = 110, bg = "white")
  show_table("Cells that neither cover nor warn", shown[!shown$verdict %in% c("covers", "warns"), ])
} else {
  show_table("Cells that match", shown)
}
verdicts <- factor(results$verdict, c("covers", "warns", "too short", "too long", "fails"))
show_table("Cells by verdict", as.data.frame(table(verdict = verdicts), responseName = "cells"))
cat(sprintf("\nIn the cells that cover, %.1f%% of samples warn. Of all %d samples, %d were refused and %d failed.\n",
            100 * mean(results$warned[results$verdict == "covers"]), nrow(runs), sum(runs$refused), sum(runs$failed)))
