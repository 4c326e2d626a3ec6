#' Estimate again with other arguments
#'
#' Changes the call that made a result and runs it where you call `update()`. The design and the population must still
#' be there under the same names.
#'
#' @param object Result of [qma_total()] or its kin.
#' @param formula_y,formula_p Formulas, in which `.` stands for the same side of the old one.
#' @param ... Other arguments to change, by name.
#' @param evaluate Logical. If `FALSE`, the call is returned and not run.
#' @return A result of class `qma`, or a call.
#' @family results
#' @examples
#' data(api, package = "survey")
#' schools <- survey::svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
#' fit <- qma_total(enroll ~ api.stu, ~meals, schools, population = apipop)
#'
#' update(fit, . ~ . + stype, response = "mle")
#' @export
update.qma <- function(object, formula_y, formula_p, ..., evaluate = TRUE) {
  object <- check_result(object)
  call <- object$call
  caller <- parent.frame()
  changed <- function(old, new) {
    old <- stats::as.formula(str2lang(old), caller)
    if (inherits(new, "formula") && "." %in% all.vars(new)) update_sides(old, new) else new
  }
  if (!missing(formula_y)) call$formula_y <- changed(object$inputs$formulas[["y"]], formula_y)
  if (!missing(formula_p)) call$formula_p <- changed(object$inputs$formulas[["p"]], formula_p)
  changes <- match.call(expand.dots = FALSE)$...
  if (!all(nzchar(rlang::names2(changes)))) {
    abort_qma("Name each argument to change, as in {.code working = \"forest\"}.", "argument")
  }
  for (name in names(changes)) call[name] <- list(changes[[name]])
  if (evaluate) eval(call, caller) else call
}

# Each `.` stands for the same side of the old formula.
update_sides <- function(old, new) {
  fill <- function(side, previous) do.call(substitute, list(side, list(. = previous)))
  left <- if (length(new) == 3) fill(new[[2]], rlang::f_lhs(old)) else rlang::f_lhs(old)
  rlang::new_formula(left, fill(rlang::f_rhs(new), rlang::f_rhs(old)), environment(new))
}
