# Solve the score problems that rivals.py wrote to this folder, and print glmnet's seconds.
suppressMessages(library(glmnet))
given <- as.numeric(commandArgs(trailingOnly = TRUE))  # rows, columns, tolerance
U <- matrix(readBin("U", "double", given[1] * given[2]), given[1])
problems <- as.matrix(read.table("problems"))
took <- 0
coefficients <- NULL
for (k in seq_len(nrow(problems))) {
  j <- problems[k, 1]
  # glmnet rescales the penalties to sum to the number of columns, which they already do.
  took <- took + system.time(
    fit <- glmnet(U, U[, j], lambda = problems[k, 2], exclude = j, intercept = FALSE,
                  standardize = FALSE, thresh = given[3], maxit = 1e7)
  )[["elapsed"]]
  coefficients <- c(coefficients, as.numeric(fit$beta))
}
writeBin(coefficients, "coefficients")
cat(took)
