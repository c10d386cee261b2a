# Writes the simulated R files of this folder. Run it here with `Rscript write.R`.
# study.csv is tests.files.helpers.study(), as CSV.
mice <- read.csv("study.csv", colClasses = c(cage = "factor"), encoding = "UTF-8")
saveRDS(mice, "frame.rds")
saveRDS(list(n = 1, mice = mice), "list.rds", ascii = TRUE)

G <- matrix(c(0L, NA, 2L, 1L), 2, dimnames = list(c("007", "7"), c("a", "b")))
odd <- data.frame(
  day = as.Date(c("2024-02-01", NA)), ok = c(TRUE, NA), dose = factor(1:2), nir = I(G),
  row.names = c("p", "q")
)
model <- lm(bmi ~ age, mice)
f <- function(x) x
save(model, f, G, mice, odd, file = "workspace.RData", compress = "xz")
save(f, file = "no_table.RData")
write.table(mice, "write_table.txt", fileEncoding = "UTF-8")
