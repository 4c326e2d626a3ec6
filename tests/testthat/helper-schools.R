# Californian schools with a known enrolment. `p` is a chance of responding, which falls with poverty.
school_frame <- function() {
  columns <- c("api00", "api99", "meals", "ell", "stype", "enroll", "api.stu", "dnum", "cnum")
  frame <- stats::na.omit(survey_data("api")$apipop[columns])
  frame$p <- stats::plogis(2 - 0.03 * frame$meals)
  frame
}

# A stratified sample, with each unit's `stratum`, that stratum's `size`, its weight `d` and whether it `responds`.
draw_strata <- function(frame, stratum, n) {
  rows <- split(seq_len(nrow(frame)), stratum)
  n <- pmin(n, lengths(rows))
  drawn <- frame[unlist(Map(function(own, n) own[sample.int(length(own), n)], rows, n)), ]
  drawn$stratum <- rep(names(rows), n)
  drawn$size <- rep(lengths(rows), n)
  drawn$d <- drawn$size / rep(n, n)
  drawn$responds <- stats::runif(nrow(drawn)) < drawn$p
  drawn
}

# Its design, in which nonrespondents lack the `outcomes`.
strata_design <- function(drawn, outcomes = "api00") {
  drawn[!drawn$responds, outcomes] <- NA
  survey::svydesign(~1, strata = ~stratum, fpc = ~size, data = drawn)
}

equal_bands <- function(x, count) factor(ceiling(count * rank(x, ties.method = "first") / length(x)))

variances_of <- function(fit) as.vector(survey::SE(fit))^2
