# What the readers find that could make a figure wrong, and what they say on the way.

# A warning that collect_doubts() keeps for the result. Only the first of a `cause` about one `subject` is kept.
warn_doubt <- function(cause, text, advice, subject = text) {
  warn_qma(c("{text}", i = "{advice}"), cause,
           doubt = list(cause = cause, text = text, advice = advice, warn = TRUE), subject = subject)
}

warn_doubts <- function(doubts) for (doubt in doubts) warn_doubt(doubt$cause, doubt$text, doubt$advice)

# The `value` of `code`, and its `doubts`, one for each cause. Should it fail they are warnings after all, since they
# may say why. A message that several formulas or outcomes share is given once.
collect_doubts <- function(code) {
  found <- list()
  said <- character()
  keep <- function(warning) {
    if (is.null(warning$doubt)) return()
    key <- paste(warning$doubt$cause, warning$subject)
    found[[key]] <<- found[[key]] %||% warning$doubt
    invokeRestart("muffleWarning")
  }
  once <- function(message) {
    if (conditionMessage(message) %in% said) invokeRestart("muffleMessage")
    said <<- c(said, conditionMessage(message))
  }
  value <- tryCatch(withCallingHandlers(code, qma_warning = keep, qma_message = once), qma_error = function(error) {
    warn_doubts(join_doubts(found))
    stop(error)
  })
  list(value = value, doubts = join_doubts(found))
}

join_doubts <- function(doubts) {
  causes <- vapply(doubts, `[[`, "", "cause")
  lapply(unique(causes), function(cause) {
    texts <- vapply(doubts[causes == cause], `[[`, "", "text")
    more <- if (length(texts) > 5) sprintf("There are %s more of this kind.", length(texts) - 5)
    replace(doubts[[match(cause, causes)]], "text", paste(c(utils::head(texts, 5), more), collapse = " "))
  })
}
