# What an analyst should know before publishing, with what to try. A doubt could make a figure wrong, and is a warning
# too. A note is only printed.

new_doubt <- function(cause, text, advice, warn = TRUE) list(cause = cause, text = text, advice = advice, warn = warn)

new_note <- function(cause, text, advice) new_doubt(cause, text, advice, warn = FALSE)

name_outcome <- function(doubt, name) replace(doubt, "text", paste0("For ", quote_name(name), ": ", doubt$text))

doubt_table <- function(doubts) {
  field <- function(name, type) vapply(doubts, `[[`, type, name)
  list2DF(list(cause = field("cause", ""), text = field("text", ""), advice = field("advice", ""),
               warn = field("warn", NA)))
}

# One warning for each cause, however many outcomes have it.
raise_doubts <- function(doubts) {
  for (cause in unique(doubts$cause[doubts$warn])) {
    rows <- which(doubts$cause == cause)
    more <- if (length(rows) > 1) "The printed result lists {length(rows) - 1} more of this kind."
    warn_qma(c("{doubts$text[rows[1]]}", i = "{doubts$advice[rows[1]]}", i = more), cause)
  }
}
