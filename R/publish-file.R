# Writing a file safely.

# Returns the ending, in lower case.
check_file_name <- function(path, endings) {
  if (missing(path) || !rlang::is_string(path) || !nzchar(path)) {
    abort_qma("{.arg path} must be one file name, such as {.val {paste0('income.', endings[1])}}.", "argument")
  }
  ending <- endings[endsWith(tolower(path), paste0(".", endings))]
  if (length(ending) == 0) {
    abort_qma("{.arg path} must end in {paste0('.', endings, collapse = ' or ')}, and is {.val {path}}.", "argument")
  }
  if (!dir.exists(dirname(path))) {
    abort_qma(c("The folder {.val {dirname(path)}} doesn't exist.",
                i = "Create it, or give another {.arg path}."), "file")
  }
  if (dir.exists(path) || (file.exists(path) && file.access(path, 2) != 0)) {
    abort_qma(c("Can't replace {.val {path}}, which is a folder or is read-only.",
                i = "Give another {.arg path}."), "file")
  }
  ending
}

is_available <- function(package) requireNamespace(package, quietly = TRUE)

check_available <- function(package, purpose, otherwise = NULL) {
  if (!is_available(package)) {
    abort_qma(c("{purpose} needs the package {package}, which isn't installed.",
                i = "Run {.code install.packages(\"{package}\")}.", i = otherwise), "missing_package")
  }
}

# `write(draft)` fills a file beside `path`, which then takes its place in one step. R reports a full disk by a warning
# alone, so a warning counts as failure.
replace_file <- function(path, write) {
  target <- normalizePath(path, mustWork = FALSE)
  draft <- tempfile(".qma", dirname(target))
  on.exit(unlink(draft))
  fail <- function(condition) {
    abort_qma(c("Couldn't write {.val {path}}. Any file of that name is as it was.",
                x = "{conditionMessage(condition)}",
                i = "Check that the folder can be written to and has room, and that no program has the file open."),
              "file")
  }
  outcome <- tryCatch({
    write(draft)
    if (file.exists(target)) Sys.chmod(draft, file.mode(target), use_umask = FALSE)
    if (!file.rename(draft, target)) stop("The new file couldn't take its place.")
  }, warning = identity, error = identity)
  if (inherits(outcome, "condition")) fail(outcome)
  invisible(path)
}

write_utf8 <- function(lines, path, ending = "\n") {
  connection <- file(path, "wb")
  on.exit(close(connection))
  writeLines(enc2utf8(lines), connection, sep = ending, useBytes = TRUE)
}

# XML and HTML can't hold most control characters, so each becomes the visible mark for an unknown character.
printable_text <- function(text) {
  gsub("[\u0001-\u0008\u000b\u000c\u000e-\u001f\ufffe\uffff]", "\ufffd", as_utf8(as.character(text)), perl = TRUE)
}
