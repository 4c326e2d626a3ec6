# A model declares what it needs and what it offers. The checks read these declarations, never its name.

# `settings` go to the core, whose method is `method`. `reads` are the encodings of formula_y that it takes.
# `given` is a formula for a column of values, and `learner` an R learner that supplies them.
# `takes_totals`: population totals can stand in for a frame. `has_weights`: its weights serve any variable.
# `shaped`: those weights depend on the outcome. `implies_weights`: it has none, but some give its estimate.
# `summable`: it reads a frame through its columns' totals alone. `refit`: replicates fit it again, and `needs_rows`:
# they then predict the frame again. `random`: it uses the seed. `is_model`: it doesn't just stand for having none.
new_working <- function(name, label, settings = list(), method = name, reads = character(), holdout = FALSE,
                        given = NULL, learner = NULL, members = NULL, stacked = !is.null(members),
                        takes_totals = FALSE, has_weights = TRUE,
                        shaped = FALSE, implies_weights = FALSE, summable = FALSE, refit = FALSE, needs_rows = FALSE,
                        random = FALSE, is_model = TRUE) {
  structure(mget(names(formals()), environment()), class = c("qma_working", "qma_model"))
}

# `to` is set for a model that meets totals. `fits_everyone`: it smooths the response indicator over the whole sample.
# `tied`: it solves for the working model too. `saturated`: its probabilities are the same under every link.
new_response <- function(name, label, settings = list(), method = name, reads = character(), to = NULL,
                         instruments = NULL, given = NULL, learner = NULL, fits_everyone = FALSE, tied = FALSE,
                         saturated = FALSE, random = FALSE, is_model = TRUE) {
  structure(mget(names(formals()), environment()), class = c("qma_response", "qma_model"))
}

# Those that need no argument can be given by name.
working_names <- c("linear", "glm", "knn", "local_poly", "forest", "residual_forest", "stack", "index", "none")
response_names <- c("calibration", "mle", "classes", "knn", "local_poly", "forest", "kim_haziza",
                    "score_classes", "none")

as_working <- function(model) as_model(model, "working", working_names)

as_response <- function(model) as_model(model, "response", response_names)

as_model <- function(model, role, names) {
  model <- by_name(model, role, names)
  if (!inherits(model, paste0("qma_", role))) {
    abort_qma(c(
      "{.arg {role}} must be a model such as {.code {role}_forest()}, or one of the names {.val {names}}.",
      i = if (rlang::is_string(model, c("known", "custom"))) "That model needs arguments: see {.code ?{role}_{model}}."
    ), "argument")
  }
  with_declarations(model, role)
}

# A model that qma 0.1.0 made, and a result may have kept, lacks some declarations.
with_declarations <- function(model, role) {
  if (!is.null(model$is_model)) {
    return(model)
  }
  kinds <- list(working = c(implies_weights = "known", summable = "linear", needs_rows = "glm", stacked = "stack"),
                response = c(tied = "kim_haziza", saturated = "classes"))[[role]]
  model[c(names(kinds), "is_model")] <- as.list(c(model$name == kinds, model$name != "none"))
  if (!is.null(model$members)) model$members <- lapply(model$members, with_declarations, role)
  model
}

# A model or a statistic without its formulas and functions, whose environments may hold anything.
declarations <- function(model) Filter(is.atomic, Filter(Negate(is.null), unclass(model)))

model_members <- function(model) model$members %||% list(model)

# A label with the details that apply, in brackets.
model_label <- function(kind, ...) {
  details <- c(...)
  paste0(kind, if (length(details) > 0) paste0(" (", paste(details, collapse = ", "), ")"))
}

weighting_label <- function(weighting) switch(weighting, design = "design weights", adjusted = "adjusted weights")

holdout_label <- function(holdout) if (holdout) "held out" else "not held out"

#' @export
print.qma_model <- function(x, ...) {
  check_dots("print")
  cat(if (inherits(x, "qma_working")) "Working" else "Response", " model: ", x$label, "\n", sep = "")
  for (member in x$members) cat("  ", member$label, "\n", sep = "")
  invisible(x)
}

abort_no_weights <- function(working, need) {
  abort_qma(c(
    "{need} weights that serve any variable, and the working model, {working$label}, has no such weights.",
    i = "Linear models, neighbours, local polynomials and forests have them, and so do stacks of those."
  ), "no_weights")
}
