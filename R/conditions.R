# Messages are cli templates. Users' text enters only by interpolation, so its braces are never read as markup.

abort_qma <- function(message, cause, ..., .envir = parent.frame()) {
  cli::cli_abort(message, class = c(paste0("qma_error_", cause), "qma_error"), ..., call = entry_call(),
                 .envir = .envir)
}

warn_qma <- function(message, cause, ..., .envir = parent.frame()) {
  cli::cli_warn(message, class = c(paste0("qma_warning_", cause), "qma_warning"), ..., .envir = .envir)
}

inform_qma <- function(message, cause, ..., .envir = parent.frame()) {
  cli::cli_inform(message, class = c(paste0("qma_message_", cause), "qma_message"), ..., .envir = .envir)
}

# The outermost call into this package: the one that the analyst typed.
entry_call <- function() {
  namespace <- topenv(environment())
  for (frame in seq_len(sys.nframe())) {
    if (identical(environment(sys.function(frame)), namespace)) {
      return(sys.call(frame))
    }
  }
  NULL
}
