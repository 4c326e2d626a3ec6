# A table's doubts: gathered from its many runs, each said once.

no_doubts <- data.frame(cause = character(), text = character(), advice = character(), warn = logical())

# These count the estimates of one run. The others concern the fit, which is the same for every breakdown.
cell_doubts <- c("negative_estimates", "impossible_shares", "thin_domains", "small_domains", "few_respondents",
                 "negative_variance", "undefined_replicates")

# A doubt says which cells it is about, unless it is about all. `known` are the whole population's, or NULL for itself.
gather_doubts <- function(runs, failures, part, breakdown, known) {
  names <- vapply(part$outcomes, `[[`, "", "name")
  from_runs <- lapply(runs, function(run) {
    doubts <- run$value$doubts
    doubts <- doubts[!doubts$cause %in% setdiff(known$cause, cell_doubts), ]
    is_vague <- length(run$positions) < length(names) & !startsWith(doubts$text, "For `")
    scope <- paste0("For ", list_some(quote_name(names[run$positions]), 3), ": ")
    doubts$text[is_vague] <- paste0(scope, doubts$text[is_vague])
    doubts
  })
  from_failures <- lapply(which(vapply(failures, inherits, NA, "error")), function(at) {
    said <- failure_text(failures[[at]])
    list2DF(new_doubt("failed_cells", paste0("No estimate for ", quote_name(names[at]), ". ", said$text), said$advice))
  })
  doubts <- do.call(rbind, c(list(no_doubts), from_runs, from_failures))
  doubts <- doubts[!doubts$text %in% known$text, ]
  is_own <- doubts$cause %in% cell_doubts | !is.null(known)
  scope <- paste0(capitalised(part$statistic$label), if (!is.null(known)) paste(" by", breakdown), ": ")
  doubts$text[is_own] <- paste0(scope, doubts$text[is_own])
  doubts
}

# `failure` is an error, or a reason in words. An error about an outcome's values may quote some, which are microdata.
failure_text <- function(failure) {
  if (is.character(failure)) {
    return(list(text = failure))
  }
  said <- condition_text(failure)
  if (inherits(failure, "qma_error_outcome")) said$text <- without_numbers(said$text, c("0", "1"), keep_names = TRUE)
  # A predictor's total may be the figure of a suppressed cell.
  said$text <- gsub(" [(][^()]* wanted, [^()]* reached[)]", "", said$text)
  if (!is.null(failure$parent)) said$advice <- paste(said$advice, "Estimate it alone to see the cause.")
  said
}

# A condition's first sentence and its advice, as plain text.
condition_text <- function(condition) {
  plain <- function(text) gsub("\\s+", " ", paste(cli::ansi_strip(text), collapse = " "))
  list(text = plain(condition$message), advice = plain(condition$body))
}

# Lets each of the package's warnings and messages through once. Gives the `value`, and the warnings as `doubts`.
with_each_said_once <- function(code) {
  said <- character()
  doubts <- no_doubts
  is_new <- function(condition) {
    text <- conditionMessage(condition)
    on.exit(said <<- union(said, text))
    !text %in% said
  }
  value <- withCallingHandlers(
    code,
    qma_message = function(message) if (!is_new(message)) invokeRestart("muffleMessage"),
    qma_warning = function(warning) {
      if (!is_new(warning)) invokeRestart("muffleWarning")
      words <- condition_text(warning)
      cause <- sub("^qma_warning_", "", class(warning)[1])
      doubts <<- rbind(doubts, list2DF(new_doubt(cause, words$text, words$advice)))
    }
  )
  list(value = value, doubts = doubts)
}
