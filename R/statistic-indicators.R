#' Indicators of poverty and inequality
#'
#' Statistics for [qma_estimate()] and [qma_table()], from a design or a [weighting][qma_weights]. Rates and the Gini
#' coefficient are on the scale 0 to 1.
#'
#' @section Definitions:
#' They are Eurostat's, under the fit's final weights \eqn{w}. A quantile is the least income whose share of the weight,
#' with those below it, exceeds its probability.
#'
#' * **The poverty rate** is the share of a domain whose income is below `share` times the median. The median is always
#'   the whole design's, so give regions in `by`, and not by [subset()]. Waves in `by` share it too: see
#'   [qma_domains].
#' * **The Gini coefficient** is \eqn{(2 \sum w y C - \sum w^2 y) / (\sum w \sum w y) - 1}{(2 sum w y C - sum w^2 y) /
#'   (sum w sum w y) - 1}, where \eqn{C} is the cumulative weight in order of income. With negative incomes it can
#'   exceed 1.
#' * **The quintile ratio** is the income above the 80% quantile over that at or below the 20% one. Incomes that are
#'   tied with a quantile all count as below it, so heavy rounding moves the ratio.
#'
#' Zeros and negative incomes count as they are. An indicator is `NA`, with the reason, if what it divides by is not
#' above 0: the median, the total income or the bottom fifth's.
#'
#' @section Models:
#' An indicator is nearly unbiased if the response model is right. For the working model to protect it too, use
#' [working_index()]: a linear model that is right for the mean income says little of the tails. A warning tells when
#' that matters.
#'
#' @section Variance:
#' Each indicator's linearised variable takes the outcome's place in [the variance][qma_variance], and replicates keep
#' it as it is. A poverty rate's allows for having estimated the threshold, through Gaussian kernel densities whose
#' bandwidth is the standard deviation over \eqn{N^{0.2}}{N^0.2}.
#'
#' That takes incomes to be nearly continuous. If they come in bands, or are rounded to steps like a quarter of the
#' median, the threshold jumps from one heap to the next, and a poverty rate's standard error can be several times too
#' small. A warning tells of such heaps.
#'
#' The Gini coefficient and the quintile ratio add up the largest incomes, which a small sample tends to miss. They then
#' come out low, and their intervals too short. A quintile ratio from fewer than 500 respondents raises a warning.
#'
#' @param share A number above 0: the threshold, as a share of the median.
#' @param within `NULL`, or a one-sided formula such as `~wave`: populations that each have their own threshold.
#' @return An object of class `qma_statistic`.
#' @references Deville, J.-C. (1999). Variance estimation for complex statistics and estimators: linearization and
#'   residual techniques. *Survey Methodology*, 25, 193–203.
#'
#'   Osier, G. (2009). Variance estimation for complex indicators of poverty and inequality using linearization
#'   techniques. *Survey Research Methods*, 3, 167–195.
#' @examples
#' data(api, package = "survey")
#' schools <- survey::svydesign(~1, strata = ~stype, fpc = ~fpc, data = apistrat)
#' qma_estimate(enroll ~ api.stu, ~meals, schools, working = "index", statistic = "gini")
#' qma_estimate(enroll ~ api.stu, ~meals, schools, by = ~awards,
#'              statistic = statistic_poverty_rate(0.7))
#' @export
statistic_gini <- function() {
  new_statistic("gini", label = "Gini coefficient", by_rank = TRUE, probs = c(0.2, 0.5, 0.8), is_bounded = TRUE,
                sums_tails = TRUE, undefined = "the total is not above 0")
}

#' @rdname statistic_gini
#' @export
statistic_poverty_rate <- function(share = 0.6, within = NULL) {
  share <- check_positive(share)
  label <- model_label("poverty rate", if (share != 0.6) paste0(100 * share, "% of the median"),
                       if (!is.null(within)) paste("within", deparse1(check_one_sided(within, "~wave")[[2]])))
  new_statistic("poverty_rate", share = share, within = within, label = label, is_share = TRUE, by_rank = TRUE,
                probs = c(0.2, 0.5), cuts = TRUE, undefined = "the median is not above 0")
}

#' @rdname statistic_gini
#' @export
statistic_quintile_ratio <- function() {
  new_statistic("quintile_ratio", label = "quintile ratio", by_rank = TRUE, probs = c(0.2, 0.8), cuts = TRUE,
                sums_tails = TRUE, least_respondents = 500,
                undefined = "the bottom fifth's total is not above 0, or ties leave the top fifth empty")
}
