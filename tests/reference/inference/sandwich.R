# The meats of R's sandwich for made-up scores. Run in this folder: Rscript sandwich.R
library(sandwich)
set.seed(1)
n <- 240
firm <- sample(12, n, replace = TRUE)
year <- sample(15, n, replace = TRUE)
x <- round(rnorm(12)[firm] + rnorm(15)[year] + rnorm(n), 3)
y <- round(rnorm(12)[firm] + rnorm(15)[year] + rnorm(n), 3)
fit <- lm(y ~ x)
stored <- list(
  firm = firm, year = year, x = x, signs = unname(residuals(fit)),
  two_way = n * meatCL(fit, cluster = data.frame(firm, year), type = "HC1", multi0 = FALSE),
  newey_west = n * NeweyWest(fit, lag = 5, prewhite = FALSE, adjust = TRUE, sandwich = FALSE),
  driscoll_kraay = n * meatPL(fit, cluster = firm, order.by = year, lag = 3, adjust = TRUE)
)
writeLines(jsonlite::toJSON(stored, digits = 14), "sandwich.json")
