# R's model matrices where rows are missing, terms are True/False, or splines have bounds.
# Run from the project's root: Rscript tests/reference/term_meanings.R
library(splines)
library(jsonlite)

set.seed(2)
n <- 40
data <- data.frame(
  y = round(rnorm(n), 3), x = round(runif(n, 1, 5), 3), z = round(rnorm(n), 3),
  u = round(rnorm(n), 3), v = round(rnorm(n), 3), g = rep_len(c("a", "b", "c"), n),
  flag = runif(n) < 0.5, other = runif(n) < 0.5
)
data$u[c(2, 9, 10, 25, 33)] <- NA
data$v[c(4, 9, 18, 19)] <- NA

case <- function(ours, theirs = ours) {
  frame <- suppressWarnings(model.frame(as.formula(theirs), data))
  list(
    formula = ours, rows = as.integer(rownames(frame)) - 1,
    matrix = unname(model.matrix(as.formula(theirs), frame))
  )
}
same <- list(
  case("y ~ I(u > 0)"), case("y ~ ifelse(u > 0, 1, 0)"), case("y ~ ifelse(x > 3, u, 0)"),
  case("y ~ ifelse(x > 3, u, v)"), case("y ~ is.na(u) + ifelse(is.na(u), 0, u)"),
  case("y ~ I(u > 0 & v > 0)"), case("y ~ I(u > 0 | v > 0)"), case("y ~ I(!is.na(u)) + v"),
  case("y ~ ifelse(x > 4, NA, x)"), case("y ~ ifelse(is.na(u), v, u)"),
  case("y ~ I(x %% 2) + I(x %/% 2)"), case("y ~ pmax(u, v)"),
  case("y ~ u + I(x - x.mean())", "y ~ u + I(x - mean(x))"),
  case("y ~ u + x.cumsum() + x.rank()", "y ~ u + cumsum(x) + rank(x)"),
  case("y ~ u + x.groupby(g).transform('mean')", "y ~ u + ave(x, g)"),
  case("y ~ I(u.diff() > 0)", "y ~ I(c(NA, diff(u)) > 0)"),
  case("y ~ flag/x"), case("y ~ flag*x"), case("y ~ x:flag"), case("y ~ flag - 1"),
  case("y ~ x + x:flag"), case("y ~ I(z > 0)/x"),
  case(
    "y ~ bs(x, df=6, lower_bound=2, upper_bound=4)", "y ~ bs(x, df=6, Boundary.knots=c(2, 4))"
  ),
  case(
    "y ~ bs(x, df=5, degree=2, lower_bound=2, upper_bound=9)",
    "y ~ bs(x, df=5, degree=2, Boundary.knots=c(2, 9))"
  ),
  case(
    "y ~ bs(x, df=7, intercept=TRUE, upper_bound=3) - 1",
    "y ~ bs(x, df=7, intercept=TRUE, Boundary.knots=c(min(x), 3)) - 1"
  ),
  case("y ~ ns(x, df=4, lower_bound=2, upper_bound=4)", "y ~ ns(x, df=4, Boundary.knots=c(2, 4))")
)
spans <- lapply(
  c(
    "y ~ flag/g", "y ~ flag:g", "y ~ flag:other", "y ~ flag/other/x", "y ~ flag + flag:poly(x, 2)",
    "y ~ flag*x - 1", "y ~ z + x:flag:g", "y ~ I(flag)/x"
  ),
  case
)
write_json(
  list(data = data, same = same, spans = spans), "tests/reference/term_meanings.json",
  digits = I(12), auto_unbox = TRUE, dataframe = "columns", na = "null"
)
