# Writes simulated files of this folder. Run it here with `Rscript write.R`; it needs haven.
# study.xls is ../r/study.csv as Python's xlwt writes it. levels.rds, workspace.RData and
# formatted.xlsx hold one simulated study of 120 individuals, in which rs5 has an effect.
library(haven)
mice <- read.csv("../r/study.csv", colClasses = c(cage = "character"), encoding = "UTF-8")
write_sas(mice, "study.sas7bdat")

survey <- data.frame(
  income = labelled_spss(c(10, 99, 30, -5), c(refused = 99), na_values = 99, na_range = c(-9, -1)),
  dose = labelled_spss(c(2, 1, 9, 3), c(low = 1, mid = 2, high = 3, unknown = 9), na_values = 9),
  town = labelled_spss(c("a", "zz", "b", "a"), na_values = "zz")
)
write_sav(survey, "declared.sav")
saveRDS(read_sav("declared.sav", user_na = TRUE), "declared.rds")
tagged <- data.frame(
  income = c(10, tagged_na("a"), 30, tagged_na("b")),
  dose = labelled(c(2, 1, tagged_na("a"), 3), c(low = 1, mid = 2, high = 3, unknown = tagged_na("a"))),
  town = c("a", "", "b", "a")
)
write_dta(tagged, "tagged.dta")
saveRDS(tagged, "tagged.rds")

# Every kind of object that R can save, and then the table.
local({
  family <- binomial()
  compiled <- compiler::cmpfun(function(x, ...) {
    g <- function(y = sum) if (y) x[[1]] else quote(a + b)
    switch(x, a = g(), b = y ~ x, g(...))
  })
  lazy <- (function(x, ...) environment())(stop("never"), 1, b = 2)
  holder <- setClass("Holder", representation(x = "numeric"))(x = 1)
  others <- list(
    as.raw(0:255), 1i, expression(a, 1), sum, `if`, new("externalptr"), emptyenv(), baseenv(),
    globalenv(), .BaseNamespaceEnv, asNamespace("stats"), as.environment("package:stats"), 1:2e9,
    rlang::new_weakref(emptyenv()), as.pairlist(as.list(1:3000)), quote(expr = ), "a b\n\\?\"é"
  )
  odd <- data.frame(
    run = 11:14, whole = as.character(c(1e5L, 2L, NA, -4L)), real = as.character(c(1e5, 0.1, 1 / 3, 123456)),
    sorted = sort(c(4, 2, 3, 1)), region = c("NA", "E U", NA, "é?"), typed = c("1.5", "NA", "2", "3"),
    seen = as.POSIXct("2024-07-01", "Asia/Tokyo") + 86400 * 0:3
  )
  names <- c("family", "compiled", "lazy", "holder", "others", "odd")
  save(list = names, file = "everything.RData", compress = "xz")
  save(list = names, file = "everything_ascii.RData", ascii = TRUE, compress = "xz")
  print(odd)
}, new.env(parent = globalenv()))
