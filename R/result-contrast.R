# Contrasts of estimates.

#' @rdname coef.qma
#' @method svycontrast qma
#' @importFrom survey svycontrast
#' @export
svycontrast.qma <- function(stat, contrasts, ...) {
  stat <- check_result(stat)
  contrast <- function(values, covariance) {
    estimates <- structure(values, var = covariance, statistic = stat$inputs$statistic$name, class = "svystat")
    tryCatch(
      survey::svycontrast(estimates, contrasts, ...),
      error = function(error) {
        abort_qma(c("Can't form the contrast.",
                    i = "The estimates are named {list_some(quote_text(names(values)), 10)}."),
                  "contrast", parent = error)
      }
    )
  }
  estimate <- stats::coef(stat)
  covariance <- stats::vcov(stat)
  if (!anyNA(covariance)) {
    return(contrast(estimate, covariance))
  }
  # An NA would spread to every contrast, so a second pass finds those that really use one.
  filled <- replace(estimate, is.na(estimate), 1)
  uses <- function(flagged) {
    probe <- diag(flagged + 0, length(filled))
    dimnames(probe) <- dimnames(covariance)
    diag(as.matrix(stats::vcov(contrast(filled, probe)))) != 0
  }
  result <- contrast(filled, replace(covariance, is.na(covariance), 0))
  result[uses(is.na(estimate))] <- NA
  unknown <- uses(is.na(stat$se))
  attr(result, "var")[outer(unknown, unknown, `|`)] <- NA
  result
}
