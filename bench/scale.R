# What ten times the frame, or ten times the sample, costs each default model on two threads.

cost <- function(working, response, units, sampled) {
  prepare <- function(units, sampled, working, response) {
    c(make_register(units, sampled), working = working, response = response)
  }
  job <- function(input) {
    coef(suppressWarnings(total_on(input, on_numbers(if (input$working == "local_poly") 2 else 4), input$working, 2,
                                   response = input$response)))
  }
  in_new_process(prepare, job, units, sampled, working, response)
}

table_heading("Model", "Time (s)", "Memory (MB)", "Frame \u00d7 10: time", "memory", "Sample \u00d7 10: time", "memory")
for (working in c("linear", "knn", "local_poly", "forest", "stack")) {
  base <- cost(working, "calibration", 1e5, 5e3)
  table_row(paste0("`working_", working, "()`"), base$seconds, base$extra,
            growth(base, cost(working, "calibration", 1e6, 5e3)),
            growth(base, cost(working, "calibration", 1e5, 5e4)))
}
for (response in c("mle", "knn", "local_poly", "forest")) {
  base <- cost("linear", response, 1e5, 5e3)
  table_row(paste0("`response_", response, "()`"), base$seconds, base$extra, "", "",
            growth(base, cost("linear", response, 1e5, 5e4)))
}
