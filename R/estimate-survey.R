# A job as the core reads it, with its outcomes arranged by the work that they share.

# A list of groups, each a list of blocks, each the positions of its problems. A group shares the response model's
# fit, and a block the working model's too.
arrange_problems <- function(job) {
  alike <- function(positions, parts, shares) {
    if (!shares) {
      return(as.list(positions))
    }
    unname(split(positions, distinct_codes(lapply(job$problems[positions], function(own) unname(own[parts])))))
  }
  reads_outcome <- job$response$tied && !job$working$has_weights
  groups <- alike(seq_along(job$problems), c("responded", "response", "untilted", "z"), !reads_outcome)
  lapply(groups, alike, c("members", "x", "unknown_x"), job$working$has_weights && !job$working$shaped)
}

all_blocks <- function(arranged) unlist(arranged, recursive = FALSE)

# Each problem's block.
block_numbers <- function(arranged) {
  blocks <- all_blocks(arranged)
  rep(seq_along(blocks), lengths(blocks))[order(unlist(blocks))]
}

# `frame_rows` holds, for each problem, the frame that its model predicts again in each replicate.
core_survey <- function(job, arranged = arrange_problems(job), frame_rows = NULL) {
  rows <- length(job$sampled$rows)
  encodings <- function(side) lapply(side, `[[`, "encoding")
  core_block <- function(positions) {
    first <- job$problems[[positions[1]]]
    list(
      outcomes = lapply(positions, function(at) c(job$problems[[at]][c("values", "denominator")], position = at)),
      working = lapply(first$members, core_member, encodings(first$x), rows), on_frame = first$on_frame,
      tallies = first$frame, frame_rows = frame_rows[[positions[1]]], way = domain_way(first, job),
      shares = first$shares, implies_weights = job$working$implies_weights
    )
  }
  core_group <- function(blocks) {
    first <- job$problems[[blocks[[1]][1]]]
    response <- function(model) if (!is.null(model)) core_response(model, encodings(first$z), rows, job$control)
    # A tilt changes the response model alone, so that the sums over the frame still belong to the working model.
    list(responded = first$responded, response = response(first$response), working_under = response(first$untilted),
         respondents_only = is_respondents_only(first), blocks = lapply(blocks, core_block))
  }
  lacks_rows <- job$working$needs_rows && job$problems[[1]]$on_frame && is.null(frame_rows)
  list(weights = job$sampled$weights, psu = job$sampled$psu, seed = job$control$seed, domains = core_domains(job),
       strata = job$sampled$strata, fractions = job$sampled$fraction, centred = job$sampled$centred,
       clusters = job$sampled$clusters, refits = job$working$refit && !lacks_rows && !job$response$fits_everyone,
       groups = lapply(arranged, core_group))
}

core_domains <- function(job) {
  codes <- job$domains$codes
  # Where a nonrespondent's domain is unknown, its outcome of 0 adds to none.
  if (!is.null(codes)) list(codes = replace(codes, is.na(codes), 1L), count = domain_count(job))
}

# How the overall total is divided among domains: see ?qma_domains.
domain_way <- function(problem, job) {
  known <- job$domains$known %||% "frame"
  if (known == "respondents" || job$statistic$by_rank) {
    return("weights")
  }
  if (known == "frame" || !problem$on_frame) {
    return("predictions")
  }
  if (is_respondents_only(problem) || any(problem$unknown_x)) {
    return("weights")
  }
  # With full response, the sample's predictions cancel and the two ways agree.
  if (!job$working$has_weights) "pro rata" else if (all(problem$responded)) "weights" else "benchmarked"
}

# `encodings` are by kind, for the sample or for a block of the frame.
core_predictors <- function(model, encodings, rows, values = model$values) {
  encodings <- encodings[intersect(model$reads, names(encodings))]
  list(rows = rows, matrix = encodings$matrix %||% encodings$cells %||% model$main_effects,
       features = encodings$features, values = values,
       held_out_values = model$held_out_values, instruments = model$instruments)
}

core_member <- function(member, encodings, rows) {
  bases <- lapply(member$bases, function(base) c(base$settings, base[c("method", "holdout")]))
  c(member$settings, list(method = member$method, holdout = member$holdout, bases = bases,
                          predictors = core_predictors(member, encodings, rows)))
}

core_response <- function(response, encodings, rows, control) {
  c(response$settings, list(method = response$method, totals = response$totals, floor = control$min_probability,
                            normalize = control$normalize, predictors = core_predictors(response, encodings, rows)))
}
