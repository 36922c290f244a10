# Evaluates the texts of likelihoods in R, and records their values, derivatives and maxima. Run it in this folder.
# It needs numDeriv and jsonlite.
suppressMessages({library(numDeriv); library(jsonlite)})
invisible(Sys.setlocale("LC_COLLATE", "C"))

# Each text at eta = 0.3, s = -0.4 and these responses.
responses <- c(0, 0.25, 1, 4)
of_predictors <- c(
  "exp(eta) * expm1(s) + log1p(exp(eta - y)) + log(y + 2 + s, 3) + log2(eta) + log10(eta) + sqrt(eta + y)",
  "sin(eta * y) + cos(s) + tan(eta) + asin(eta) * acos(s) + atan(y * s) + sinh(s) * cosh(eta) + tanh(y * eta)",
  "lgamma(eta + y) + lbeta(eta, y - s) + digamma(eta - s) + lchoose(y + 3 + eta, 2) + lfactorial(y + s)",
  "abs(y - eta)^1.5 + (y + 1)^s + eta^s + pmax(eta, y * s, -1) + pmin(eta, y) + eta * floor(y) + (y %% 3) * s",
  "a <- y - eta\nb <- a / exp(s); -b^2 / 2 - 2^-s",
  "ifelse(y > 0 & !(y == 1), log(y) * eta, s) + ifelse(y <= 0 | y >= 4, eta^2, sqrt(y - 0.1) * s)")
parameters <- c(norm = "eta, exp(s)", lnorm = "eta, exp(s)", logis = "eta, exp(s)", t = "exp(s) + eta",
  gamma = "1 + eta, exp(s)", gamma = "1 + eta, scale = exp(s)", exp = "exp(eta + s)", beta = "1 + eta, 1 + exp(s)",
  weibull = "1 + eta, exp(s)", pois = "exp(eta - s)", binom = "6, plogis(eta * s)", nbinom = "exp(s), plogis(eta)",
  nbinom = "size = exp(s), mu = exp(eta)")
calls <- c("d%s(y, %s)", "d%s(y, %s, log = TRUE)", "p%s(y, %s)", "p%s(y, %s, log.p = TRUE)", "p%s(y, %s, lower.tail = FALSE, log.p = TRUE)")
in_tails <- c("pnorm(-40 * (1 + y) * eta / exp(s), log.p = TRUE)", "pt(-1e4 * (1 + y) * eta, 3 + s, log.p = TRUE)",
  "pgamma(300 * (1 + y), 2 + eta, exp(s), lower.tail = FALSE, log.p = TRUE)", "plogis(-2000 * eta * exp(s), log.p = TRUE)",
  "pbeta(1e-30 * (1 + y), 20 + eta, exp(s), log.p = TRUE)", "ppois(y, 900 * exp(eta * s), log.p = TRUE)")
texts <- c(of_predictors, outer(seq_along(parameters), calls, function(k, call) sprintf(call, names(parameters)[k], parameters[k])), in_tails)
terms <- function(text, y) {
  at <- function(p) suppressWarnings(eval(parse(text = text), list(y = y, eta = p[1], s = p[2])))
  point <- c(0.3, -0.4)
  if (!is.finite(at(point))) return(list(y = y))
  list(y = y, value = at(point), score = grad(at, point), information = -c(hessian(at, point, method.args = list(d = 0.02))))
}
functions <- lapply(texts, function(text) list(text = text, rows = lapply(responses, terms, text = text)))

set.seed(1)
n <- 400
x <- round(rnorm(n), 3)
extreme <- function(shape) ((-log(runif(n)))^-shape - 1) / shape
hard <- data.frame(x, peak = 35 + x + 2 * extreme(-0.25), flood = 1 + 0.5 * x + extreme(0.2),
  skewed = 1 + x - 1.94 * abs(rnorm(n)) + 0.486 * rnorm(n), mixed = ifelse(runif(n) < 0.3, 106, 100 + x) + rnorm(n),
  heavy = x + exp(0.3 * x) * rt(n, 4))
write.csv(round(hard, 3), "hard.csv", row.names = FALSE, quote = FALSE)

# `terms` has the formula of each further predictor, and `start` the intercept of each predictor.
fit <- function(name, file, formula, text, terms = c(), start = 0, flags = "") {
  d <- read.csv(file.path("..", file), stringsAsFactors = TRUE)
  formulas <- c(eta = formula, setNames(sprintf("~ %s", terms), names(terms)))
  designs <- lapply(formulas, function(own) model.matrix(as.formula(own), d))
  owner <- rep(seq_along(designs), sapply(designs, ncol))
  d$y <- eval(as.formula(formula)[[2]], d)
  rows <- function(p) {
    predictors <- lapply(seq_along(designs), function(k) c(designs[[k]] %*% p[owner == k]))
    suppressWarnings(eval(parse(text = text), c(setNames(predictors, names(designs)), d)))
  }
  loglik <- function(p) { total <- sum(rows(p)); if (is.finite(total)) total else -1e100 }
  at <- nlminb(replace(0 * owner, !duplicated(owner), start), function(p) -loglik(p), control = list(iter.max = 1000, eval.max = 2000))$par
  bend <- function(p) hessian(function(h) loglik(p + h), 0 * p, method.args = list(eps = 1e-3))
  for (step in 1:3) at <- at - solve(bend(at), grad(loglik, at))
  covariance <- solve(-bend(at))
  list(name = name, file = file, estimate = at, std_error = sqrt(diag(covariance)), log_likelihood = loglik(at),
    sandwich = sqrt(diag(covariance %*% crossprod(jacobian(rows, at)) %*% covariance)),
    command = paste(c(sprintf("--formula '%s' --loglik '%s'", formula, text), sprintf("--predictor '%s ~ %s'", names(terms), terms), flags), collapse = " "))
}
gev <- "t <- 1 + shape * (y - eta) / exp(log_scale); -log_scale - (1 + 1 / shape) * log(t) - t^(-1 / shape)"
fits <- list(
  fit("student", "likelihoods/hard.csv", "heavy ~ x", "dt((y - eta) / exp(log_sd), exp(log_df), log = TRUE) - log_sd",
    c(log_sd = "x", log_df = "1"), c(0, 0, 2)),
  fit("tobit", "trial.csv", "claim ~ a + b", "ifelse(y > 0, dnorm(y, eta, exp(log_sd), log = TRUE), pnorm(-eta / exp(log_sd), log.p = TRUE))", c(log_sd = "1")),
  fit("trials", "trial.csv", "wins ~ a + group", "dbinom(y, y + losses, plogis(eta), log = TRUE)"),
  fit("labels", "trial.csv", "count ~ a", "dpois(y, exp(eta) * ifelse(group == \"High\", 2, exposure), log = TRUE)"),
  fit("censored gamma", "trial.csv", "stop ~ a + b", "k <- exp(log_k); ifelse(event == 1, dgamma(y, k, k / exp(eta), log = TRUE), pgamma(y, k, k / exp(eta), lower.tail = FALSE, log.p = TRUE))",
    c(log_k = "1"), c(3, 0)),
  fit("log-logistic", "trial.csv", "stop ~ a + b", "z <- (log(y) - eta) / exp(s); event * (z - s - log(y)) - (1 + event) * log1p(exp(z))", c(s = "a"), c(3, 0)),
  fit("peak", "likelihoods/hard.csv", "peak ~ x", gev, c(log_scale = "1", shape = "1"), c(35, 1, -0.1), "--start shape=0.1"),
  fit("flood", "likelihoods/hard.csv", "flood ~ x", gev, c(log_scale = "1", shape = "1"), c(1, 0.5, 0.1)),
  fit("skewed", "likelihoods/hard.csv", "skewed ~ x", "z <- (y - eta) / exp(s); dnorm(z, log = TRUE) + pnorm(slant * z, log.p = TRUE) - s",
    c(s = "1", slant = "1"), c(1, 0.7, -3)),
  fit("mixed", "likelihoods/hard.csv", "mixed ~ x", "p <- plogis(share); log((1 - p) * dnorm(y, eta, exp(s)) + p * dnorm(y, other, exp(s)))",
    c(s = "1", other = "1", share = "1"), c(100, 0, 106, -1)))

line_each <- function(items) paste(sapply(items, toJSON, auto_unbox = TRUE, digits = I(12)), collapse = ",\n")
cat(sprintf('{"functions": [\n%s\n], "fits": [\n%s\n]}\n', line_each(functions), line_each(fits)), file = "answers.json")
