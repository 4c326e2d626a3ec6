#' @export
qma_control <- function(threads = NULL, seed = NULL, replicates = 500, min_probability = 0.01, normalize = FALSE,
                        progress = interactive()) {
  structure(list(
    threads = if (!is.null(threads)) check_whole(threads, most = 1024),
    seed = if (!is.null(seed)) as.double(check_whole(seed, least = -.Machine$integer.max)),
    replicates = check_count(replicates, "replicates", least = 2),
    min_probability = check_positive(min_probability, below = 1),
    normalize = check_flag(normalize),
    progress = check_flag(progress)
  ), class = "qma_control")
}

# Settles what was left open. R's generator is drawn from only if something is `random`.
resolve_control <- function(control, random = TRUE) {
  if (!inherits(control, "qma_control")) {
    abort_qma("{.arg control} must be made by {.fn qma_control}, as in {.code qma_control(seed = 1)}.", "argument")
  }
  control$all_cores <- control$all_cores %||% is.null(control$threads)
  control$threads <- control$threads %||% as.integer(parallelly::availableCores())
  control$seed <- control$seed %||% if (random) as.double(sample.int(.Machine$integer.max, 1)) else 0
  control
}

# Runs `code` on a generator of its own, and leaves the analyst's as it was.
with_own_seed <- function(seed, code) {
  before <- globalenv()$.Random.seed
  on.exit(if (is.null(before)) rm(".Random.seed", envir = globalenv()) else assign(".Random.seed", before, globalenv()))
  set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion", sample.kind = "Rejection")
  code
}
