# Sums over the population, for each member of the working model.

# Returns a function of the fit's handle. It gives `frame`, the members' sums; `outside`, the share of the frame
# beyond the respondents' range; and, if asked to `keep_rows`, `frame_rows` for replicates that need them again.
frame_reader <- function(working, context) {
  population <- context$population
  domains <- if (tallies_domains(context$job)) context$domains
  is_linear <- vapply(working$members, function(member) member$method == "linear", NA)
  function(handle, problem, control, keep_rows) {
    if (population$kind == "totals") {
      return(list(frame = lapply(working$members, member_totals, working$encoders, population)))
    }
    if (population$kind == "database" && all(is_linear)) {
      sums <- list(parametric = unname(frame_sums(population, working$encoders$matrix, domains)))
      return(list(frame = rep(list(sums), length(is_linear))))
    }
    tally_frame(handle, problem, working, population, domains, control, keep_rows)
  }
}

# Quantiles take a domain's share of the overall weights.
tallies_domains <- function(job) identical(job$domains$known, "frame") && job$statistic$name != "quantile"

member_totals <- function(member, encoders, population) {
  if (member$method == "known" && is.null(population$size)) {
    abort_qma("{.fn working_known} needs the population's size too, as in {.code list(N = 6194, m = 3914069)}.",
              "totals")
  }
  totals <- switch(member$method,
    linear = population_totals(population, encoders$matrix),
    known = c(population$size, population_totals(population, member$total_encoder)),
    none = numeric()
  )
  list(parametric = matrix(totals))
}

tally_frame <- function(handle, problem, working, population, domains, control, keep_rows) {
  encoders <- working$encoders[names(working$encoders) != "learner"]
  for (encoder in working$encoders) {
    check_columns(encoder$columns, population_columns(population), "`population`", encoder$argument)
  }
  ranges <- respondent_ranges(encoders, problem$responded)
  columns <- c(unlist(lapply(c(encoders, working$members), `[[`, "columns")), domains$columns)
  outside <- 0
  kept <- list()
  # With several blocks, the bar over the whole frame is the one to show.
  bar <- spanning_bar("Predicting the frame", population$size,
                      control$progress && population$size > population$block_rows)
  on.exit(bar$close())
  population$progress <- FALSE
  for_each_block(population, columns, function(block) {
    encodings <- lapply(encoders, encode, block)
    predictors <- lapply(working$members, function(member) {
      values <- if (!is.null(member$predict_block)) member$predict_block(block)
      core_predictors(member["reads"], encodings, nrow(block), values)
    })
    codes <- if (!is.null(domains)) list(codes = frame_domains(domains, block), count = length(domains$labels))
    call_core(core_tally, handle, predictors, codes, control = bar$during(nrow(block), control),
              label = "Predicting the frame")
    bar$advance(nrow(block))
    if (length(ranges) > 0) outside <<- outside + count_outside(numeric_columns(encodings[[1]]), ranges)
    if (keep_rows) kept <<- c(kept, list(list(predictors = predictors[[1]], domains = codes)))
  })
  list(frame = call_core(core_settle, handle, control = control), frame_rows = if (keep_rows) kept,
       outside = if (length(encoders) > 0) list(share = outside / population$size, variables = length(ranges)))
}

numeric_columns <- function(encoding) encoding$numeric %||% encoding$value

respondent_ranges <- function(encoders, responded) {
  if (length(encoders) == 0) {
    return(list())
  }
  columns <- numeric_columns(encoders[[1]]$sample)
  varying <- which(lengths(columns) > 1)
  lapply(varying, function(column) list(column = column, limits = range(columns[[column]][responded])))
}

count_outside <- function(columns, ranges) {
  outside <- lapply(ranges, function(range) {
    values <- columns[[range$column]]
    c(which(values < range$limits[1]), which(values > range$limits[2]))
  })
  length(unique(unlist(outside, use.names = FALSE)))
}
