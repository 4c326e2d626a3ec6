# Replicate weights that stay positive, and keep their totals.

# The `moves` to add to the `weights`, and the `spread` that takes their totals back to those of the `changes`. They
# are as large as the plan asks, or as near to that as leaves every positive weight positive.
positive_moves <- function(weights, changes, job, plan) {
  design_weights <- job$sampled$weights[job$problems[[1]]$responded]
  spread <- if (plan$jackknife) jackknife_spread(weights, changes, design_weights) else plan$spread
  # A hundredth of each weight stays, so that no replicate leaves a small domain empty.
  lowest <- ifelse(weights > 0, -0.99 * weights, -Inf)
  harmless <- max(changes / lowest)
  # Some of the rows are enough to judge what clipping would lose.
  probe <- unique(round(seq(1, length(weights), length.out = 1000)))
  restore <- NULL
  while (spread < harmless) {
    if (clip_moves(changes[probe, , drop = FALSE], spread, lowest[probe], design_weights[probe])$kept >= 0.9) {
      restore <- restore %||% totals_restorer(kept_columns(job, changes), changes, lowest)
      clipped <- clip_moves(changes, spread, lowest, design_weights)
      # The scale makes up for the variance that was clipped.
      widened <- spread / sqrt(clipped$kept)
      moves <- restore(clipped$moves, widened)
      if (!is.null(moves)) {
        return(list(moves = moves, spread = widened))
      }
    }
    spread <- min(1.15 * spread, harmless)
  }
  list(moves = changes / spread, spread = spread)
}

# A jackknife serves smooth statistics only, and those lose nothing if no weight moves by more than half.
jackknife_spread <- function(weights, changes, design_weights) {
  # A weight near 0 must not shrink the changes until rounding swamps them.
  largest <- max(abs(range(changes / (0.5 * pmax(abs(weights), 0.002 * design_weights)))))
  if (largest > 1e-9) largest else 1
}

# The `moves`, changes / spread, raised to about their `lowest`, and the share of their variance that is `kept`. A row
# keeps its mean, or the rises would add up to a bias that grows with the sample.
clip_moves <- function(changes, spread, lowest, design_weights) {
  moves <- changes / spread
  before <- after <- 0
  for (rows in small_batches(nrow(moves), ncol(moves))) {
    own <- moves[rows, , drop = FALSE]
    centre <- rowMeans(own)
    before <- before + sum((own / design_weights[rows])^2)
    for (turn in 1:5) {
      own <- pmax(own, lowest[rows])
      own <- own - (rowMeans(own) - centre)
    }
    after <- after + sum((own / design_weights[rows])^2)
    moves[rows, ] <- own
  }
  list(moves = moves, kept = if (before > 0) after / before else 1)
}

# Runs of `count` rows or columns, each `width` long, whose copies take little memory.
small_batches <- function(count, width) split(seq_len(count), (seq_len(count) - 1) %/% ceiling(2e5 / width))

# A function that gives `moves` the totals of `columns` that changes / spread has, and keeps the weights positive, or
# returns NULL if it can't. It clips and calibrates by turns. Rows that change most take most of the correction.
totals_restorer <- function(columns, changes, lowest) {
  mass <- sqrt(rowSums(changes^2))
  columns <- columns %*% Matrix::Diagonal(x = reciprocal(sqrt(Matrix::colSums(columns^2 * mass))))
  # The warning is of dependent columns, which the pivots leave out.
  root <- suppressWarnings(chol(as.matrix(Matrix::crossprod(columns, columns * mass)), pivot = TRUE, tol = 1e-13))
  rank <- seq_len(attr(root, "rank"))
  columns <- columns[, attr(root, "pivot")[rank], drop = FALSE]
  root <- root[rank, rank, drop = FALSE]
  totals <- function(moves) as.matrix(Matrix::crossprod(columns, moves))
  wanted <- totals(changes)
  function(moves, spread) {
    for (open in small_batches(ncol(moves), nrow(moves))) {
      for (turn in 1:100) {
        own <- pmax(moves[, open, drop = FALSE], lowest)
        gaps <- wanted[, open, drop = FALSE] / spread - totals(own)
        own <- own + mass * as.matrix(columns %*% backsolve(root, backsolve(root, gaps, transpose = TRUE)))
        moves[, open] <- own
        # The slack is half of what `lowest` leaves of a weight.
        open <- open[colSums(own < 1.005 * lowest) > 0]
        if (length(open) == 0) break
      }
      if (length(open) > 0) {
        return(NULL)
      }
    }
    moves
  }
}

# The respondents' variables whose totals clipping must leave alone: the outcomes, those of both models, and those that
# the design holds fixed.
kept_columns <- function(job, changes) {
  problem <- job$problems[[1]]
  rows <- length(problem$responded)
  encodings <- list(columns_encoding(totalled_values(job)), side_matrix(problem$x, rows)$encoding,
                    side_matrix(problem$z, rows)$encoding)
  modelled <- as_sparse_matrix(Reduce(bind_encodings, encodings))[problem$responded, , drop = FALSE]
  designed <- design_margins(job$sampled)[problem$responded, , drop = FALSE]
  moved <- Matrix::rowSums(abs(Matrix::crossprod(designed, changes)))
  fixed <- moved < 1e-6 * as.vector(Matrix::crossprod(abs(designed), rowSums(abs(changes))))
  smoothed <- c(problem$x$features$encoding$numeric, problem$z$features$encoding$numeric)
  smoothed <- lapply(unname(smoothed), `[`, problem$responded)
  knots <- min(20, nrow(changes) %/% (10 * max(length(smoothed), 1)))
  do.call(cbind, c(list(modelled, designed[, fixed & cumsum(fixed) <= limits$columns, drop = FALSE]),
                   if (knots > 2) lapply(smoothed, tent_columns, knots)))
}

# A smoother all but fixes the total of any smooth function of its variables. These span the broken lines in x's rank.
tent_columns <- function(x, knots) {
  place <- (rank(x) - 1) / length(x) * (knots - 1) + 1
  below <- floor(place)
  Matrix::sparseMatrix(rep(seq_along(x), 2), c(below, below + 1), x = c(below + 1 - place, place - below))
}

# The variables that the design was calibrated on, and its strata.
design_margins <- function(sampled) {
  # A weighting fixes only the totals of its last step.
  last <- utils::tail(sampled$chain$steps, 1)
  if (length(last) > 0) {
    ones <- columns_encoding(matrix(1, length(sampled$rows)))
    return(as_sparse_matrix(if (last[[1]]$kind == "calibration") last[[1]]$z$matrix$encoding else ones))
  }
  rows <- sampled$variance$rows
  by <- function(group, x) Matrix::sparseMatrix(seq_along(rows), group, x = x)
  parts <- unlist(lapply(sampled$variance$calibration, `[[`, "parts"), recursive = FALSE)
  calibrated <- lapply(parts, function(part) {
    variables <- (part$left * part$basis)[rows, , drop = FALSE] / sampled$weights
    lapply(matrix_columns(variables), by, group = part$group[rows])
  })
  do.call(cbind, c(unlist(calibrated), list(by(sampled$strata %||% rep(1L, length(rows)), 1))))
}
