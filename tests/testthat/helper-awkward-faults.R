# The right answer to an awkward problem, from the help pages' rules and none of the package's code.

# The causes for which a problem must be refused. With none, it must be fitted.
awkward_faults <- function(case) {
  r <- !is.na(case$data$y)
  if (length(r) == 0) return("design_weights")
  if (!any(r)) return(c("no_respondents", request_faults(case)))
  outcomes <- c(list(case$data$y), if (case$statistic == "qma_ratio") list(case$data$v))
  if (case$response[[1]] == "kim_haziza") {
    terms <- unlist(lapply(case[c("formula_y", "formula_p")], function(formula) labels(stats::terms(formula))))
    case$formula_y <- case$formula_p <- stats::reformulate(c("1", terms), intercept = has_intercept(case$formula_y))
  }
  by_outcome <- lapply(outcomes, function(y) {
    c(outcome_faults(case, y), working_faults(case, !is.na(y)), response_faults(case, !is.na(y)))
  })
  unique(c(request_faults(case), unlist(by_outcome)))
}

causes_that_hold <- function(...) names(which(c(logical(), ...)))

has_intercept <- function(formula) attr(stats::terms(formula), "intercept") == 1

# survey's standard error of the number of units, or NA if it can't give one.
size_error <- function(case) {
  tryCatch(as.vector(survey::SE(survey::svytotal(cbind(1 + 0 * case$d), case$design))), error = function(error) NA)
}

request_faults <- function(case) {
  working <- case$working[[1]]
  causes_that_hold(
    lonely_psu = case$variance != "none" && is.na(size_error(case)),
    variance = case$variance == "bootstrap" && inherits(case$design, "svyrep.design"),
    no_weights = case$statistic == "qma_quantile" && working %in% c("glm", "known", "custom"),
    models = case$response[[1]] == "kim_haziza" &&
      (!working %in% c("linear", "glm") || !is.null(case$working$variance))
  )
}

outcome_faults <- function(case, y) {
  values <- outcome_columns(y)
  family <- case$working$family$family %||% "none"
  causes_that_hold(
    outcome = case$statistic == "qma_quantile" && is.factor(y),
    outcome = switch(family, binomial = any(values < 0 | values > 1), quasipoisson = any(values < 0),
                     Gamma = any(values <= 0), FALSE),
    models = case$working[[1]] == "known" && ncol(values) > 1,
    models = case$response[[1]] == "kim_haziza" && family != "none" && ncol(values) > 1 + (family == "binomial")
  )
}

# A function that gives any rows' model matrix, with the categories of `fitted_on`. One category alone is a constant.
plain_columns_of <- function(formula, fitted_on) {
  formula <- stats::delete.response(stats::terms(formula))
  function(rows) {
    rows <- rows[all.vars(formula)]
    if (isTRUE(attr(formula, "cells"))) return(outer(cell_of(rows), unique(cell_of(fitted_on[names(rows)])), `==`) + 0)
    if (is.null(rows$g)) return(stats::model.matrix(formula, rows))
    seen <- unique(as.character(fitted_on$g))
    rows$g <- if (length(seen) > 1) factor(rows$g, seen) else rep(0, nrow(rows))
    columns <- stats::model.matrix(formula, rows)
    columns[, length(seen) > 1 | !startsWith(colnames(columns), "g"), drop = FALSE]
  }
}

cell_of <- function(rows) do.call(paste, c(list(character(nrow(rows))), rows))

response_terms <- function(case) structure(stats::terms(case$formula_p), cells = case$response[[1]] == "classes")

has_new_category <- function(formula, fitted_on, rows) {
  variables <- if (isTRUE(attr(formula, "cells"))) all.vars(formula) else intersect(all.vars(formula), "g")
  !all(cell_of(rows[variables]) %in% cell_of(fitted_on[variables]))
}

# The respondents' columns and their totals, in an orthonormal basis. `reached` says whether any weights meet them.
plain_system <- function(columns, totals) {
  scale <- pmax(sqrt(colSums(columns^2)), 1e-300)
  parts <- svd(t(t(columns) / scale))
  kept <- parts$d > 1e-10 * parts$d[1]
  along <- crossprod(parts$v[, kept, drop = FALSE], totals / scale)
  left <- totals / scale - parts$v[, kept, drop = FALSE] %*% along
  list(columns = parts$u[, kept, drop = FALSE], totals = drop(along) / parts$d[kept],
       reached = max(abs(left)) <= 1e-9 * max(abs(totals / scale)))
}

# The faults of a formula whose columns are fitted on the respondents, and summed over the frame or the sample.
matrix_faults <- function(case, formula, r, on_frame, more = function(system) NULL) {
  rows <- if (on_frame) case$population else case$data
  columns <- plain_columns_of(formula, case$data[r, ])
  fitted_on <- columns(case$data[r, ])
  faults <- causes_that_hold(empty_level = has_new_category(formula, case$data[r, ], rows),
                             too_few_units = ncol(fitted_on) > sum(r))
  if (length(faults) > 0) return(faults)
  system <- plain_system(fitted_on, colSums(columns(rows) * if (on_frame) 1 else case$d))
  if (system$reached) more(system) else "contradictory_totals"
}

working_faults <- function(case, r) {
  working <- case$working[[1]]
  if (working %in% c("known", "none")) return(NULL)
  on_frame <- !is.null(case$population)
  numeric <- intersect(all.vars(case$formula_y), c("x1", "x2"))
  is_parametric <- working %in% c("linear", "glm", "stack") || (working == "local_poly" && length(numeric) == 0)
  c(if (is_parametric) matrix_faults(case, case$formula_y, r, on_frame), causes_that_hold(
    empty_level = has_new_category(case$formula_y, case$data[r, ], case$population %||% case$data),
    too_few_units = sum(r) < switch(working, knn = case$working$k, stack = 2, 1),
    too_few_units = working == "custom" && length(unique(plain_psus(case)[r])) < 2
  ))
}

plain_psus <- function(case) {
  if (inherits(case$design, "svyrep.design")) case$data$psu else case$design$cluster[[1]]
}

calibrates_to_frame <- function(case, r) {
  calibrates <- case$response[[1]] %in% c("calibration", "classes") ||
    (case$response[[1]] == "kim_haziza" && case$working[[1]] != "glm")
  calibrates && all(r) && !is.null(case$population) && !identical(case$response$to, "sample")
}

response_faults <- function(case, r) {
  if (calibrates_to_frame(case, r)) {
    if (case$normalize) return("argument")
    faults <- calibration_faults(case, r, TRUE)
    return(if (length(faults) == 0 || falls_short(case)) faults else fallback_faults(case, r, faults))
  }
  if (all(r)) return(NULL)
  switch(case$response[[1]],
    calibration = , classes = , kim_haziza = calibration_faults(case, r, FALSE),
    mle = matrix_faults(case, case$formula_p, r, FALSE),
    knn = causes_that_hold(too_few_units = length(r) < case$response$k)
  )
}

# Weights that account for the frame show full response. A calibration that fails is then dropped if the working model
# meets its totals anyway, and the default one gives way to raking.
fallback_faults <- function(case, r, faults) {
  columns <- function(formula) colnames(plain_columns_of(formula, case$data)(case$data))
  met <- c("(Intercept)", if (case$working[[1]] == "linear") columns(case$formula_y))
  has_cells <- case$response[[1]] == "classes"
  if (if (has_cells) length(all.vars(case$formula_p)) == 0 else all(columns(case$formula_p) %in% met)) return(NULL)
  is_default <- !has_cells && (case$response$link %||% "logistic") == "logistic" && is.null(case$response$bounds)
  if (!is_default || !identical(faults, "calibration")) return(faults)
  case$response$link <- "raking"
  calibration_faults(case, r, TRUE)
}

falls_short <- function(case) {
  df <- survey::degf(case$design)
  margin <- stats::qt(0.9995, if (df > 0) df else Inf) * max(size_error(case), 0, na.rm = TRUE)
  sum(case$d) < 0.98 * nrow(case$population) - margin
}

calibration_faults <- function(case, r, to_frame) {
  matrix_faults(case, response_terms(case), r, to_frame, function(system) {
    limits <- factor_limits(case$response)
    if (!is.null(case$response$instruments)) {
      v <- cbind(1, case$data$x2[r])
      rank <- ncol(plain_system(v, colSums(v))$columns)
      if (sum(r) < 2) return("too_few_units")
      if (rank != ncol(system$columns)) return("instruments")
      if (rank == 2 && !some_slope_meets(system, case$d[r], limits[1], v[, 2])) return("calibration")
    }
    causes_that_hold(calibration = !is_feasible(system, case$d[r], limits))
  })
}

# With one instrument, 1/p is `least` + exp(a + b v). Then a meets the size, and some b must meet the other total.
some_slope_meets <- function(system, d, least, v) {
  if (least == -Inf) return(TRUE)
  owed <- system$totals - colSums(least * d * system$columns)
  constant <- colSums(system$columns)
  across <- c(-constant[2], constant[1])
  gaps <- vapply(sinh(seq(-20, 20, by = 0.05)) / stats::sd(v), function(b) {
    stats::weighted.mean(system$columns %*% across, d * exp(b * v - max(b * v)))
  }, 0) - sum(owed * across) / sum(owed * constant)
  min(gaps) <= 1e-9 && max(gaps) >= -1e-9
}

# The range of 1/p that a calibration allows.
factor_limits <- function(response) {
  link <- if (response[[1]] == "classes") "linear" else response$link %||% "logistic"
  limits <- response$bounds %||% c(-Inf, Inf)
  if (limits[1] == -Inf) limits[1] <- switch(link, logistic = 1, raking = 0, -Inf)
  limits
}

# Whether weights within the limits meet the totals: a linear programme in their distance from one limit.
is_feasible <- function(system, d, limits) {
  if (!any(is.finite(limits))) return(TRUE)
  from <- which.max(is.finite(limits))
  owed <- c(1, -1)[from] * (system$totals - colSums(limits[from] * d * system$columns))
  capped <- if (all(is.finite(limits))) seq_along(d)
  programme <- lpSolve::lp("min", 0 * d, rbind(t(system$columns), diag(length(d))[capped, ]),
                           rep(c("=", "<="), c(length(owed), length(capped))), c(owed, diff(limits) * d[capped]))
  programme$status == 0
}
