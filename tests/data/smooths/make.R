# Writes smooths.csv, new.csv and answers.json. Run it in this folder, with mgcv and jsonlite installed.
library(mgcv)

set.seed(1)
n <- 400
d <- data.frame(x = runif(n), z = rnorm(n), u = rlnorm(n), noise = runif(n), hour = sample(0:23, n, replace = TRUE),
  g = sample(c("a", "b", "c"), n, replace = TRUE), w = sample(c(0.5, 1, 2), n, replace = TRUE))
f <- sin(5 * d$x) + 0.3 * d$z + 0.4 * cos(d$hour * pi / 12) + 0.3 * log(d$u) + (d$g == "b") * d$x^2
d$y <- f + 0.5 * d$x * d$z + rnorm(n, sd = 0.6)
d$spread <- f + rnorm(n, sd = exp(0.8 * cos(4 * d$x) - 0.5))
d$count <- rpois(n, d$w * exp(f))
d$wide <- rnbinom(n, size = 3, mu = exp(1 + f))
d$pass <- rbinom(n, 1, plogis(1.5 * f))
d$amount <- rgamma(n, shape = 1.5, rate = 1.5 / exp(f)) + 0.001
d$time <- rexp(n, exp(f))
d$event <- rbinom(n, 1, 0.8)
numbers <- vapply(d, is.numeric, NA)
d[numbers] <- round(d[numbers], 5)
write.csv(d, "smooths.csv", row.names = FALSE, quote = FALSE)
d <- read.csv("smooths.csv", stringsAsFactors = TRUE)
# The last two rows are beyond the range of x.
new <- d[1:8, ]
new$x[7:8] <- c(-0.1, 1.2)
write.csv(new, "new.csv", row.names = FALSE, quote = FALSE)

# `formula` and `options` are ours, and `theirs` is mgcv's if it differs.
case <- function(formula, options = "", theirs = as.formula(formula), method = "REML", ...) {
  fit <- do.call(gam, list(theirs, data = d, method = method, control = list(epsilon = 1e-10, newton = list(conv.tol = 1e-8)), ...))
  table <- summary(fit)$s.table
  at <- predict(fit, new, se.fit = TRUE)
  list(formula = formula, options = options, edf = I(unname(table[, "edf"])), p_value = I(unname(table[, "p-value"])),
    link = c(t(at$fit)), error = c(t(at$se.fit)))
}
cases <- list(
  case("y ~ s(x) + s(z) + s(u) + s(noise) + g"),
  case('y ~ s(x, bs = "cr", k = 12) + s(u, bs = "cr") + s(z, bs = "ps")', "--weights w", weights = d$w),
  case('y ~ s(x) + s(hour, bs = "cc", k = 6)'),
  case('y ~ s(x) + s(hour, bs = "cc", k = 6, knots = c(0, 24))', theirs = y ~ s(x) + s(hour, bs = "cc", k = 6), knots = list(hour = c(0, 24))),
  case("y ~ s(x, z)"),
  case("y ~ te(x, z) + g"),
  case('y ~ te(x, hour, bs = c("ps", "cc"), k = c(6, 5))'),
  case("y ~ g + s(x, by = g)"),
  case("y ~ s(x) + s(x, by = z)"),
  case('y ~ s(x, bs = "cr", sp = 30) + s(z, bs = "ps", sp = 2) + s(hour, k = 4, fx = TRUE)'),
  case("y ~ te(x, z, sp = c(5, 100))"),
  case("y ~ s(x) + s(z) + s(noise)", "--select", select = TRUE),
  case("y ~ s(x) + s(u)", "--criterion ml", method = "ML"),
  case("count ~ s(x) + s(u) + offset(log(w))", "--model poisson", family = poisson()),
  case("pass ~ s(x) + s(u) + g", "--model binomial", family = binomial()),
  case("pass ~ s(x) + s(hour)", "--model binomial --link probit", family = binomial("probit")),
  case("pass ~ s(x) + s(hour)", "--model binomial --criterion ml", method = "ML", family = binomial()),
  case("amount ~ s(x) + s(u)", "--model gamma --link log", family = Gamma("log")),
  case("wide ~ s(x) + s(u)", "--model negative-binomial --theta 3", family = nb(3)),
  case("Surv(time, event) ~ s(x) + s(u)", "--model cox --ties breslow", time ~ s(x) + s(u), family = cox.ph(), weights = d$event),
  case("spread ~ s(x) + s(z)", "--loglik 'dnorm(y, eta, exp(log_sd), log = TRUE)' --predictor 'log_sd ~ s(x)'",
    list(spread ~ s(x) + s(z), ~ s(x)), family = gaulss(b = 0))
)
writeLines(paste0("[\n", paste(vapply(cases, jsonlite::toJSON, "", auto_unbox = TRUE, digits = 7), collapse = ",\n"), "\n]"), "answers.json")
