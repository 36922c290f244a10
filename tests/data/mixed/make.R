# Writes mixed.csv, new.csv and answers.json. Run it in this folder, with lme4, lmerTest, glmmTMB, mgcv, ordinal, survival and jsonlite.
suppressMessages({library(lmerTest); library(glmmTMB); library(mgcv); library(survival)})

set.seed(3)
n <- 480
d <- data.frame(x = runif(n, -1, 1), z = rnorm(n), year = sample(2010:2019, n, replace = TRUE), arm = sample(c("a", "b", "c"), n, replace = TRUE),
  w = sample(c(0.5, 1, 2), n, replace = TRUE), trials = sample(3:8, n, replace = TRUE))
index <- list(class = sample(40, n, replace = TRUE), item = sample(12, n, replace = TRUE), pair = rep(1:160, 3))
index$school <- (index$class - 1) %/% 4 + 1
effect <- function(group, sd) rnorm(max(index[[group]]), sd = sd)[index[[group]]]
d <- cbind(d, lapply(index, function(level) sprintf("L%03d", level)))
# Rooms have the same four names in every school.
d$room <- index$class %% 4
d$size <- round(effect("class", 1), 2)
own <- effect("class", 0.6)
f <- 0.5 * d$x + 0.3 * d$z + 0.2 * d$size + own + effect("item", 0.4)
slope <- (effect("class", 0.5) + 0.4 * own) * d$x
d$y <- f + slope + effect("school", 0.8) + effect("class", 0.15) * (d$year - 2015) + effect("class", 0.5) * (d$arm == "b") + rnorm(n, sd = 0.7)
d$wave <- f + sin(3 * d$x) + rnorm(n, sd = 0.5)
d$spread <- f + rnorm(n, sd = exp(effect("item", 0.5) - 0.5))
d$none <- d$z - ave(d$z, d$class) + 0.1 * rnorm(n)
d$line <- own * (1 + d$x) + d$none
d$count <- rpois(n, d$w * exp(0.5 + f + slope))
d$waves <- rpois(n, exp(0.5 + f + sin(3 * d$x)))
d$wide <- rnbinom(n, size = 3, mu = exp(1 + f))
d$zeros <- rpois(n, exp(1.2 + f)) * rbinom(n, 1, plogis(1 + effect("item", 1)))
d$hits <- rbinom(n, d$trials, plogis(f))
d$pass <- rbinom(n, 1, plogis(d$x + effect("pair", 2)))
d$amount <- rgamma(n, shape = 1.5, rate = 1.5 / exp(f)) + 0.001
d$grade <- as.integer(cut(f + rlogis(n), c(-Inf, -1, 0, 1.5, Inf)))
d$time <- rexp(n, exp(f))
d$event <- rbinom(n, 1, 0.8)
numbers <- vapply(d, is.numeric, NA)
d[numbers] <- round(d[numbers], 5)
write.csv(d, "mixed.csv", row.names = FALSE, quote = FALSE)
d <- read.csv("mixed.csv", stringsAsFactors = TRUE)
write.csv(new <- d[1:8, ], "new.csv", row.names = FALSE, quote = FALSE)

# `formula` and `options` are ours. `blocks` are the covariances, in the order of our table.
answer <- function(formula, options, estimate, covariance, blocks, loglik, ...) {
  correlations <- function(block) if (nrow(block) > 1 && any(block[upper.tri(block)] != 0)) cov2cor(block)[upper.tri(block)]
  list(formula = formula, options = options, estimate = I(unname(estimate)), std_error = I(unname(sqrt(diag(as.matrix(covariance))))),
    sd = I(unname(unlist(lapply(blocks, function(block) sqrt(diag(block)))))), correlation = I(as.numeric(unlist(lapply(blocks, correlations)))),
    log_likelihood = c(loglik), ...)
}
linear <- function(formula, options = "", order = TRUE, ...) {
  control <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5), check.conv.grad = "ignore", check.conv.hess = "ignore")
  fit <- suppressMessages(do.call(lmer, list(as.formula(formula), d, control = control, ...)))
  answer(formula, options, fixef(fit), vcov(fit), VarCorr(fit)[order], logLik(fit), dispersion = sigma(fit)^2,
    df = I(unname(coef(summary(fit))[, "df"])), link = unname(predict(fit, new)))
}
laplace <- function(formula, options, family, theirs = formula, ...) {
  fit <- glmmTMB(as.formula(theirs), d, family, ...)
  # A dispersion without terms is no coefficient of ours.
  parts <- Filter(function(part) length(fixef(fit)[[part]]) > (part == "disp"), c("cond", "zi", "disp"))
  covariance <- Matrix::bdiag(lapply(parts, function(part) vcov(fit)[[part]]))
  answer(formula, options, unlist(fixef(fit)[parts]), covariance, do.call(c, unname(VarCorr(fit)[parts])), logLik(fit))
}
smooth <- function(formula, options, theirs, family, method) {
  fit <- gam(theirs, family, d, method = method, control = list(epsilon = 1e-10, newton = list(conv.tol = 1e-8)))
  at <- predict(fit, new, se.fit = TRUE)
  # mgcv reports another estimate of the dispersion than the one that maximises its criterion.
  dispersion <- if (is.null(fit$reml.scale)) fit$sig2 else fit$reml.scale
  spreads <- sqrt(dispersion * vapply(fit$smooth[-1], `[[`, 0, "S.scale") / fit$sp[-1])
  list(formula = formula, options = options, sd = I(unname(spreads)), link = c(at$fit), link_error = c(at$se.fit) * sqrt(dispersion / fit$sig2))
}
quadrature <- function(formula, nodes) {
  fit <- glmer(as.formula(formula), d, binomial, nAGQ = nodes, control = glmerControl("bobyqa", tolPwrss = 1e-13))
  answer(formula, paste("--model binomial --quadrature", nodes), fixef(fit), vcov(fit), VarCorr(fit), logLik(fit))
}
ordinal <- function(formula) {
  fit <- ordinal::clmm(as.formula(formula), data = d)
  terms <- c(names(fit$beta), names(fit$alpha))
  answer(formula, "--model ordinal", coef(fit)[terms], vcov(fit)[terms, terms], ordinal::VarCorr(fit), logLik(fit))
}
# Ripatti and Palmgren's (2000) integrated partial likelihood, from the score and the information that coxph gives at any coefficients.
frailty <- function(formula, fixed, groups) {
  dummies <- lapply(groups, function(group) model.matrix(~ 0 + d[[group]]))
  design <- cbind(as.matrix(d[fixed]), do.call(cbind, dummies))
  random <- -seq_along(fixed)
  at <- function(log_sd) {
    precision <- c(0 * seq_along(fixed), rep(exp(-2 * log_sd), vapply(dummies, ncol, 0)))
    b <- numeric(ncol(design))
    for (step in 1:8) {
      fit <- suppressWarnings(coxph(Surv(time, event) ~ design, d, init = b, control = coxph.control(iter.max = 0), x = TRUE))
      fit$coefficients <- b
      detail <- coxph.detail(fit)
      information <- rowSums(detail$imat, dims = 2) + diag(precision)
      b <- b + solve(information, colSums(detail$score) - precision * b)
    }
    value <- fit$loglik[1] + (sum(log(precision[random])) - sum(precision * b^2) - c(determinant(information[random, random])$modulus)) / 2
    list(value = value, b = b[-random], covariance = solve(information)[-random, -random])
  }
  log_sd <- optim(rep(-0.7, length(groups)), function(log_sd) -at(log_sd)$value, method = "BFGS", control = list(reltol = 1e-13))$par
  best <- at(log_sd)
  answer(formula, "--model cox", best$b, best$covariance, lapply(exp(2 * log_sd), as.matrix), best$value)
}
cases <- list(
  linear("y ~ x + size + (1 | class)"),
  linear("y ~ x + size + (x | class)", "--weights w", weights = d$w),
  linear("y ~ x + size + (x | class) + (1 | item)", "--criterion ml", REML = FALSE),
  linear("y ~ x + (x || class) + (1 | item) + (1 | school)"),
  linear("y ~ x + (1 | school/room)", order = 2:1),
  linear("y ~ arm + I(year - 2015) + (I(year - 2015) + x | class)"),
  linear("y ~ 0 + x + (0 + arm | class)"),
  laplace("count ~ x + z + offset(log(w)) + (x | class) + (1 | item)", "--model poisson", poisson()),
  laplace("cbind(hits, trials - hits) ~ x + size + (1 | class) + (1 | item)", "--model binomial", binomial()),
  laplace("cbind(hits, trials - hits) ~ x + size + (1 | class)", "--model binomial --link probit", binomial("probit")),
  laplace("pass ~ x + (1 | pair)", "--model binomial", binomial()),
  laplace("wide ~ x + size + (1 | class) + (1 | item)", "--model negative-binomial", nbinom2()),
  laplace("amount ~ x + size + (1 | class)", "--model gamma --link log", Gamma("log")),
  laplace("zeros ~ x + (1 | class) | z + (1 | item)", "--model zero-inflated-poisson", poisson(), "zeros ~ x + (1 | class)", ziformula = ~ z + (1 | item)),
  laplace("spread ~ x + (1 | class)", "--loglik 'dnorm(y, eta, exp(log_sd), log = TRUE)' --predictor 'log_sd ~ z + (1 | item)'", gaussian(), dispformula = ~ z + (1 | item)),
  smooth("wave ~ s(x) + z + (1 | class) + (1 | item)", "", wave ~ s(x) + z + s(class, bs = "re") + s(item, bs = "re"), gaussian(), "REML"),
  smooth('wave ~ s(x) + z + s(class, bs = "re")', "--criterion ml", wave ~ s(x) + z + s(class, bs = "re"), gaussian(), "ML"),
  smooth("waves ~ s(x) + z + (1 | class) + (1 | item)", "--model poisson", waves ~ s(x) + z + s(class, bs = "re") + s(item, bs = "re"), poisson(), "REML"),
  quadrature("pass ~ x + (1 | pair)", 3),
  quadrature("pass ~ x + (1 | pair)", 21),
  ordinal("factor(grade) ~ x + size + (1 | class)"),
  frailty("Surv(time, event) ~ x + size + (1 | class) + (1 | item)", c("x", "size"), c("class", "item"))
)
writeLines(paste0("[\n", paste(vapply(cases, jsonlite::toJSON, "", auto_unbox = TRUE, digits = 8), collapse = ",\n"), "\n]"), "answers.json")
