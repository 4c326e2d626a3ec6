# What all the outcomes' models need of the population. Each problem gains its response model's `totals`, its working
# models' sums in `frame`, and in `outside` the share of the frame that lies beyond its respondents' range.
#
# `readers` hold, for each problem, the `encoders` and `members` of its working model, and the encoder `z` of a
# response model that meets the population's totals.

# The sums that need no fit.
with_population_sums <- function(job, readers, population, domains) {
  on_frame <- job$problems[[1]]$on_frame && !needs_fits(job, population)
  wanted <- new_register()
  want <- function(encoder, domains = NULL) wanted$position(list(encoder = encoder, domains = domains))
  z <- lapply(readers, function(reader) if (!is.null(reader$z)) want(reader$z))
  x <- lapply(readers, function(reader) {
    lapply(if (on_frame) reader$members, function(member) {
      encoder <- summed_encoder(member, reader)
      if (!is.null(encoder)) want(encoder, domains)
    })
  })
  outside <- if (on_frame && population$kind == "frame") outside_counter(job$problems, readers)
  sums <- lapply(population_sums(population, wanted$items(), outside$visit), unname)
  for (at in seq_along(sums)) check_job_totals(job, wanted$items()[[at]]$encoder, rowSums(sums[[at]]), population)
  moves <- if (length(population$moves) > 0) lapply(wanted$items(), function(own) match_moves(population, own$encoder))
  job$problems <- Map(function(problem, reader, z, x) {
    if (!is.null(z)) problem$response$totals <- sums[[z]][, 1]
    if (!is.null(z)) problem$response$moves <- moves[[z]][-1, , drop = FALSE]
    if (on_frame) {
      problem$frame <- Map(function(member, at) member_sums(member, sums[at], moves[at], population), reader$members, x)
    }
    problem
  }, job$problems, readers, z, x)
  if (!is.null(outside)) job$problems <- outside$record(job$problems, population$size)
  job
}

summed_encoder <- function(member, reader) member$total_encoder %||% if (member$summable) reader$encoders$matrix

# The distinct encoders whose totals the models take.
summed_encoders <- function(readers, on_frame) {
  encoders <- new_register()
  for (reader in readers) {
    own <- c(lapply(if (on_frame) reader$members, summed_encoder, reader), list(reader$z))
    lapply(Filter(Negate(is.null), own), encoders$position)
  }
  encoders$items()
}

# A design in which everybody has some outcome may hold respondents alone.
check_job_totals <- function(job, encoder, totals, population) {
  is_complete <- !is.null(Find(function(problem) all(problem$responded), job$problems))
  check_totals(job$sampled, encoder, totals, population, is_complete)
}

# Models that predict the frame take no totals, so `visit(encoded)` adds them up for `check()` alone.
frame_checker <- function(job, readers, population) {
  encoders <- new_register()
  for (reader in readers) {
    own <- c(utils::head(reader$encoders, 1), lapply(reader$members, `[[`, "total_encoder"))
    lapply(Filter(function(encoder) length(encoder$variables) > 0, own), encoders$position)
  }
  sums <- lapply(encoders$items(), function(encoder) 0)
  add <- function(encoder, sums, encoded) add_sums(sums, summed_encoding(encoder, encoded(encoder)), NULL)
  check <- function(encoder, sums) {
    check_frame_levels(encoder, sums, population$size)
    check_job_totals(job, encoder, sums, population)
  }
  list(visit = function(encoded) sums <<- Map(add, encoders$items(), sums, list(encoded)),
       check = function() Map(check, encoders$items(), sums))
}

needs_fits <- function(job, population) {
  summable <- function(problem) all(vapply(problem$members, `[[`, NA, "summable"))
  job$problems[[1]]$on_frame && has_frame(population) && !all(vapply(job$problems, summable, NA))
}

member_sums <- function(member, sums, moves, population) {
  is_given <- !is.null(member$total_encoder)
  if (is_given && is.null(population$size)) {
    abort_qma("{.fn working_known} needs the population's size too, as in {.code list(N = 6194, m = 3914069)}.",
              "totals")
  }
  sums <- list(parametric = rbind(if (is_given) population$size, if (length(sums) > 0) sums[[1]] else matrix(0, 0, 1)))
  if (length(moves) > 0) sums$moves <- if (is_given) moves[[1]] else moves[[1]][-1, , drop = FALSE]
  sums
}

# Fits the working models, and has them predict the frame. `use(job, held)` gets the fits, unless so many had to take
# turns, and the frame's rows if replicates need them.
with_frame_fits <- function(job, readers, population, domains, keep_rows, use) {
  turns <- split(seq_along(job$problems), cumsum(problem_bytes(job) * job$working$shaped) %/% 2^31)
  held <- list()
  on.exit(if (!is.null(held$handle)) core_release(held$handle))
  for (turn in turns) {
    part <- replace(job, "problems", list(job$problems[turn]))
    arranged <- arrange_problems(part)
    held$handle <- call_core(core_fit, core_survey(part, arranged), control = job$control,
                             on_failure = failure_handler(part))
    read <- tally_frame(held$handle, part, readers[turn], arranged, population, domains, keep_rows)
    job$problems[turn] <- read$problems
    held$rows <- c(held$rows, read$rows)
    if (length(turns) > 1) held$handle <- core_release(held$handle)
  }
  use(job, held)
}

tally_frame <- function(handle, job, readers, arranged, population, domains, keep_rows) {
  control <- job$control
  outside <- outside_counter(job$problems, readers)
  readers <- readers[vapply(all_blocks(arranged), `[`, 1L, 1)]
  checker <- frame_checker(job, readers, population)
  encoders <- unlist(lapply(readers, `[[`, "encoders"), recursive = FALSE)
  for (own in encoders) check_columns(own$columns, population_columns(population), "`population`", own$argument)
  columns <- c(unlist(lapply(c(encoders, readers[[1]]$members), `[[`, "columns")), domains$columns)
  kept <- list()
  # With several blocks, the bar over the whole frame is the one to show.
  bar <- spanning_bar("Predicting the frame", population$size,
                      control$progress && population$size > population$block_rows)
  on.exit(bar$close())
  for_each_block(replace(population, "progress", FALSE), columns, function(block) {
    encoded <- memo(function(encoder) encode(encoder, block))
    predictors <- lapply(readers, function(reader) {
      encodings <- lapply(reader$encoders[names(reader$encoders) != "learner"], encoded)
      lapply(reader$members, function(member) {
        core_predictors(member["reads"], encodings, nrow(block), if (!is.null(member$predict_block)) {
          member$predict_block(block)
        })
      })
    })
    rows <- list(predictors = predictors, domains = frame_domains(domains, block))
    call_core(core_tally, handle, rows, control = bar$during(nrow(block), control), label = "Predicting the frame")
    bar$advance(nrow(block))
    outside$visit(encoded)
    checker$visit(encoded)
    if (keep_rows) kept <<- c(kept, list(rows))
  })
  checker$check()
  sums <- call_core(core_settle, handle, control = control)
  numbers <- block_numbers(arranged)
  rows_of <- function(at) lapply(kept, function(rows) replace(rows, "predictors", rows$predictors[[at]][1]))
  problems <- Map(function(problem, own) replace(problem, "frame", list(own)), job$problems, sums[numbers])
  list(problems = outside$record(problems, population$size), rows = if (keep_rows) lapply(numbers, rows_of))
}

# `visit(encoded)` looks for a block's rows beyond each problem's range. `record()` adds to the problems their share,
# and for each variable the sum of its `excess` over that range.
outside_counter <- function(problems, readers) {
  ranges <- new_register()
  codes <- Map(function(problem, reader) {
    for (encoder in utils::head(reader$encoders[names(reader$encoders) != "learner"], 1)) {
      limits <- lapply(varying_columns(encoder$sample), function(values) range(values[problem$responded]))
      return(ranges$position(list(limits = limits, encoder = encoder)))
    }
  }, problems, readers)
  sums <- lapply(ranges$items(), function(range) 0)
  add <- function(range, sums, encoded) {
    columns <- varying_columns(encoded(range$encoder), range$encoder$sample)
    rows <- Map(function(values, limits) c(which(values < limits[1]), which(values > limits[2])), columns, range$limits)
    excess <- Map(function(values, rows, limits) sum(beyond(values[rows], limits)), columns, rows, range$limits)
    sums + c(length(unique(unlist(rows, use.names = FALSE))), unlist(excess, use.names = FALSE))
  }
  record <- function(problem, at, size) {
    own <- if (!is.null(at)) {
      list(share = sums[[at]][1] / size, variables = length(sums[[at]]) - 1, excess = sums[[at]][-1])
    }
    replace(problem, "outside", list(own))
  }
  list(visit = function(encoded) sums <<- Map(add, ranges$items(), sums, list(encoded)),
       record = function(problems, size) Map(record, problems, codes, size))
}
