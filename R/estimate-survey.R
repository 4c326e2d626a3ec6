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
  c(core_sample(job$sampled, job$control$seed), list(
    chain = core_weighting(job$sampled$chain), domains = core_domains(job), groups = lapply(arranged, core_group),
    refits = job$working$refit && !lacks_rows && !job$response$fits_everyone
  ))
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
