limits <- list(columns = 2000, levels = 2000, domains = 20000, trees = 20000, replicates = 20000, cells = 1e8,
               `units in trees` = 2e9, neighbours = 1e9)

# `hint` is a cli template, read in the caller's frame.
check_limit <- function(count, what, hint, .envir = parent.frame()) {
  limit <- limits[[match.arg(what, names(limits))]]
  if (count > limit) {
    problem <- sprintf("This needs %s %s, and the limit is %s.", format_count(count), what, format_count(limit))
    abort_qma(c(problem, i = hint), "limit", .envir = .envir)
  }
  invisible(count)
}
