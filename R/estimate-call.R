# The call that a result keeps.

# do.call() puts values, and the function itself, where a typed call has names.
plain_call <- function(call, entry) {
  if (is.function(call[[1]])) call[[1]] <- call("::", quote(qma), as.name(entry))
  for (name in names(Filter(holds_code, as.list(call)[-1]))) {
    text <- sprintf("A result doesn't keep learners or connections. Give {.arg %s} to {.fn update} again.", name)
    call[[name]] <- bquote(cli::cli_abort(.(text), class = c("qma_error_argument", "qma_error"), call = NULL))
  }
  without_environments(call)
}

holds_code <- function(x) {
  is.function(x) || is.environment(x) || inherits(x, c("DBIConnection", "tbl_lazy")) ||
    (is.list(x) && !is.data.frame(x) && any(vapply(unclass(x), holds_code, NA)))
}
