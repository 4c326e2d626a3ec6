# A result is saved with whatever it refers to. A formula refers to every object of the function that wrote it.

# The same value, with its formulas bound to the workspace, and no source references or pointers among its attributes.
without_environments <- function(x) {
  if (isS4(x) || !typeof(x) %in% c("list", "language")) {
    return(x)
  }
  kept <- plain_attributes(x)
  if (is.data.frame(x)) {
    # Setting every attribute again would spell out the row names.
    for (name in setdiff(names(attributes(x)), names(kept))) attr(x, name) <- NULL
    attr(x, "terms") <- kept[["terms"]]
    return(x)
  }
  parts <- lapply(unclass(x), without_environments)
  if (rlang::is_call(x, "function")) parts[4] <- list(NULL)
  x <- if (is.call(x)) as.call(parts) else parts
  if (length(kept) > 0) attributes(x) <- kept
  x
}

plain_attributes <- function(x) {
  kept <- Filter(function(value) typeof(value) != "externalptr", attributes(x))
  kept[c("srcref", "srcfile", "wholeSrcref")] <- NULL
  if (!is.null(kept[[".Environment"]])) kept[[".Environment"]] <- globalenv()
  if (!is.null(kept[["terms"]])) kept[["terms"]] <- without_environments(kept[["terms"]])
  kept
}

# do.call() puts values, and the function itself, where a typed call has names.
plain_call <- function(call, statistic) {
  if (is.function(call[[1]])) call[[1]] <- call("::", quote(qma), as.name(paste0("qma_", statistic$name)))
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
