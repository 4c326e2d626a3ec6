# The readers and models word their messages for an estimator. These put them in a step's terms.

# Runs `code`, and passes the text of its errors and messages through `change`.
reworded <- function(code, change, heading = "") {
  reword <- function(condition) {
    condition$message <- paste0(heading, change(condition$message))
    if (!is.null(condition$body)) condition$body[] <- change(condition$body)
    condition
  }
  withCallingHandlers(
    tryCatch(code, qma_error = function(error) stop(reword(error))),
    qma_message = function(message) {
      rlang::inform(paste0(heading, change(conditionMessage(message))), grep("^qma_", class(message), value = TRUE))
      invokeRestart("muffleMessage")
    }
  )
}

in_step <- function(number, description, code) {
  heading <- sprintf("Step %s, `adjust_%s(%s)`: ", number, description$kind, description$formula)
  reworded(code, function(text) in_step_terms(text, description$kind), heading)
}

in_step_terms <- function(text, kind) {
  terms <- c(
    "`formula_p`" = "`formula`", ", leave it out to work from the sample alone," = ",",
    "Only the working model speaks for those units. Check that it can extrapolate to them." =
      "No weight speaks for those units. Check the step's variables."
  )
  terms <- c(terms, switch(kind,
    eligibility = c("who responded" = "who is eligible", "Nobody responded where" = "No status is known where",
                    "Nobody responded according" = "Nobody is eligible according",
                    "Ineligible units aren't nonrespondents: leave them out with `subset()` on the design." =
                      "The status is NA where it is unknown."),
    response = c("leave them out with `subset()` on the design" = "take them out with `adjust_eligibility()` first")
  ))
  for (term in names(terms)) text <- gsub(term, terms[[term]], text, fixed = TRUE)
  text
}
