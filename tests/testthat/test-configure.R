# Runs `configure` on a machine that has only the given versions of Rust: on the PATH, and in the user's home.
configure_with <- function(on_path = NULL, in_home = NULL) {
  skip_on_os("windows")
  sources <- Filter(function(folder) file.exists(file.path(folder, "configure")),
                    test_path("..", "..", c(".", "00_pkg_src/qma")))
  skip_if(length(sources) == 0, "the package's sources are not at hand")

  root <- withr::local_tempdir()
  for (folder in c("src", "bin", ".cargo/bin")) dir.create(file.path(root, folder), recursive = TRUE)
  files <- c("configure", "DESCRIPTION", "src/Makevars.in")
  file.copy(file.path(sources[1], files), file.path(root, files))
  file.symlink(Sys.which(c("awk", "cat", "sed")), file.path(root, "bin"))
  pretend_rust(file.path(root, "bin"), on_path)
  pretend_rust(file.path(root, ".cargo/bin"), in_home)

  withr::local_dir(root)
  variables <- shQuote(c(paste0("PATH=", root, "/bin"), paste0("HOME=", root)))
  status <- system2("env", c("-i", variables, "/bin/sh", "configure"), stdout = "log", stderr = "log")
  list(status = status, output = paste(readLines("log"), collapse = "\n"),
       makevars = if (file.exists("src/Makevars")) paste(readLines("src/Makevars"), collapse = "\n"))
}

pretend_rust <- function(folder, version) {
  if (is.null(version)) return()
  for (tool in c("cargo", "rustc")) {
    writeLines(c("#!/bin/sh", paste("echo", tool, version)), file.path(folder, tool))
    Sys.chmod(file.path(folder, tool), "755")
  }
}

test_that("without Rust, installation stops and says what to install", {
  result <- configure_with()
  expect_identical(result$status, 1L)
  expect_match(result$output, "Rust was not found.*rustc 1.80 or later.*apt-get install")
  expect_null(result$makevars)
})

test_that("an old Rust is refused by its version", {
  for (version in c("1.9.0", "1.63.0", "1.79.9")) {
    result <- configure_with(on_path = version)
    expect_identical(result$status, 1L)
    expect_match(result$output, paste("rustc", version, "is too old.*rustc 1.80 or later"))
  }
})

test_that("a recent Rust is reported and used", {
  for (version in c("1.80.0", "1.100.0-nightly", "2.0.0")) {
    result <- configure_with(on_path = version)
    expect_identical(result$status, 0L)
    expect_match(result$output, paste("Using rustc", version), fixed = TRUE)
    expect_false(grepl("@[A-Z]+@", result$makevars))
  }
})

test_that("the user's own Rust is used when the PATH has none, or an old one", {
  expect_match(configure_with(in_home = "1.85.0")$makevars, ".cargo/bin/cargo", fixed = TRUE)
  expect_match(configure_with(on_path = "1.63.0", in_home = "1.85.0")$makevars, ".cargo/bin/rustc", fixed = TRUE)
})
