# Writes panel.csv and answers.json. Run it in this folder, with fixest, sandwich and jsonlite installed.
library(fixest)
library(sandwich)

set.seed(1)
d <- expand.grid(year = 2001:2012, firm = 1:40)
d <- d[runif(nrow(d)) < 0.9, ]
n <- nrow(d)
firm <- rnorm(40)[d$firm]
year <- rnorm(12)[d$year - 2000]
shared <- rnorm(n)
d$region <- sample(15, n, replace = TRUE)
d$z1 <- rnorm(n)
d$z2 <- rnorm(n)
d$noise <- rnorm(n)
d$w <- rnorm(n) + year + rnorm(15)[d$region]
d$x <- 0.6 * d$z1 + 0.4 * d$z2 + firm + shared + rnorm(n)
d$y <- 0.5 * d$x - 0.3 * d$w + firm + year + rnorm(15)[d$region] + shared + rnorm(n) * (1 + abs(d$z1))
d$count <- rpois(n, exp(1 + 0.1 * d$y))
d$age <- d$year - sample(1950:1990, 40, replace = TRUE)[d$firm]
write.csv(round(d, 5), "panel.csv", row.names = FALSE)
d <- read.csv("panel.csv")

case <- function(arguments, model, covariance, ...) {
  terms <- names(coef(model))
  list(
    arguments = arguments, terms = I(sub("^fit_", "", terms)), estimate = I(unname(coef(model))),
    std_error = I(unname(sqrt(diag(covariance)))), ...
  )
}
plain <- ssc(K.adj = FALSE, G.adj = FALSE)
pooled <- lm(y ~ x + w, d)
counts <- glm(count ~ x + w, poisson, d, control = list(epsilon = 1e-12))
within <- feols(y ~ x + w | firm + year, d, fixef.tol = 1e-10)
two_stage <- feols(y ~ w | firm + year | x ~ z1 + z2, d, fixef.tol = 1e-10)
panel <- "--formula 'y ~ x + w | firm + year'"
instrumented <- paste(panel, "--instruments 'x ~ z1 + z2'")

jsonlite::write_json(path = "answers.json", auto_unbox = TRUE, digits = 12, pretty = TRUE, list(
  case("--formula 'y ~ x + w' --cluster firm --cluster year", pooled, vcovCL(pooled, ~ firm + year, type = "HC0")),
  case(
    "--formula 'count ~ x + w' --model poisson --cluster firm --cluster year --cluster region",
    counts, vcovCL(counts, ~ firm + year + region, type = "HC0", fix = TRUE)
  ),
  case(
    "--formula 'y ~ x + w' --se hac --time year --lags 3",
    pooled, vcovPL(pooled, ~firm, order.by = ~year, lag = 3, adjust = FALSE)
  ),
  case(panel, within, vcov(within, "iid"), r_squared = unname(r2(within, "r2")), within_r_squared = unname(r2(within, "wr2"))),
  case(paste(panel, "--cluster firm --small-sample"), within, vcov(within, ~firm)),
  case(paste(panel, "--cluster region --small-sample"), within, vcov(within, ~region)),
  case(paste(panel, "--cluster firm --cluster region --small-sample"), within, vcov(within, ~ firm + region)),
  case(paste(panel, "--se hac --time year --lags 2"), within, vcov(within, DK(2) ~ year, ssc = plain)),
  case(instrumented, two_stage, vcov(two_stage, "iid"), sargan = fitstat(two_stage, "sargan")$sargan$stat),
  case(paste(instrumented, "--se sandwich"), two_stage, vcov(two_stage, "hetero", ssc = plain)),
  case(paste(instrumented, "--cluster firm"), two_stage, vcov(two_stage, ~firm, ssc = ssc(K.adj = FALSE)))
))

first <- anova(lm(x ~ w + factor(firm) + factor(year), d), lm(x ~ z1 + z2 + w + factor(firm) + factor(year), d))
jsonlite::write_json(list(statistic = first$F[2], df_residual = first$Res.Df[2]), "first-stage.json", auto_unbox = TRUE, digits = 12)
