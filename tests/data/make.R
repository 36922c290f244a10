# Simulates the tests' data and records R's answers. Run it in this folder.
# It needs MASS, survival, quantreg, glmnet, sandwich, statmod, nnet and jsonlite.
suppressMessages({library(MASS); library(survival); library(quantreg); library(glmnet); library(splines)
  library(sandwich); library(statmod); library(nnet); library(jsonlite)})
invisible(Sys.setlocale("LC_COLLATE", "C"))
set.seed(2026)

n <- 400
d <- data.frame(a = rnorm(n), b = runif(n, 1, 5), group = sample(c("low", "mid", "High"), n, TRUE),
  flag = runif(n) < 0.4, dose = sample(c(2, 10, 0.5), n, TRUE), site = sample(25, n, TRUE),
  w = sample(c(0.5, 1, 2, 3), n, TRUE), exposure = runif(n, 0.5, 3), fold = sample(5, n, TRUE))
d$c <- 0.7 * d$a + rnorm(n, sd = 0.7)
eta <- 0.4 * d$a - 0.2 * d$b + 0.5 * (d$group == "mid") + 0.3 * d$flag + rnorm(25, sd = 0.2)[d$site]
d$y <- 1 + eta + rt(n, 3) / 2
d$y2 <- d$y / 2 + d$c + rnorm(n)
d$hit <- ifelse(runif(n) < plogis(2 * eta), "yes", "no")
d$rare <- rbinom(n, 1, 0.12 * exp(eta / 2))
d$wins <- rbinom(n, 8, plogis(eta)); d$losses <- 8 - d$wins
d$count <- rnbinom(n, size = 3, mu = d$exposure * exp(1.5 + eta))
d$amount <- rgamma(n, 6, 6 / exp(1 + eta / 3))
d$claim <- d$amount * rpois(n, exp(eta))
d$kind <- c("ant", "bee", "cat")[1 + (eta + rlogis(n) > -0.8) + (d$c + rlogis(n) > 0.5)]
d$start <- sample(0:6, n, TRUE); d$stop <- d$start + ceiling(8 * rexp(n, exp(eta))); d$event <- rbinom(n, 1, 0.75)
d$gappy <- replace(d$c, sample(n, 40), NA)
d[] <- lapply(d, function(x) if (is.double(x)) signif(x, 4) else x)
write.csv(d, "trial.csv", row.names = FALSE, quote = FALSE)
d <- read.csv("trial.csv", stringsAsFactors = TRUE)
new <- transform(d[c(3, 50, 77, 120, 200), ], a = c(-3.9, -0.5, 0, 1, 4.2), b = c(0.5, 2, 3, 4, 5.5))
write.csv(new[c("site", "exposure", "dose", "flag", "group", "b", "a", "c")], "new.csv", row.names = FALSE, quote = FALSE)

fits <- list()
record <- function(formula, args, estimate, covariance, within = 1e-4, ...) {
  fits[[length(fits) + 1]] <<- list(args = I(c("--formula", formula, args)), names = I(names(estimate)),
    estimate = I(unname(estimate)), std_error = I(unname(sqrt(diag(covariance)))), within = within, ...)
}
tight <- glm.control(1e-13, 500)

glm_case <- function(formula, family, model, ..., covariance = vcov, start = NULL, control = tight) {
  args <- c("--model", model, ...)
  weights <- if ("--weights" %in% args) d$w
  fit <- do.call(glm, list(as.formula(formula), family, d, weights = weights, start = start, control = control))
  stopifnot(fit$converged)
  figures <- list(rows = nobs(fit), deviance = deviance(fit), null_deviance = fit$null.deviance, aic = fit$aic,
    dispersion = if (!model %in% c("binomial", "poisson")) summary(fit)$dispersion)
  record(formula, args, coef(fit), covariance(fit), figures = Filter(function(x) length(x) && !is.na(x), figures),
    response = if (!grepl("gappy", formula)) I(unname(suppressWarnings(predict(fit, new, type = "response")))))
}
for (formula in c("y ~ a * group + flag + factor(dose)", "y ~ 0 + a + group + flag", "y ~ a:group + b", "y ~ group:flag - 1",
  "y ~ (a + b + group)^2 - a:b", "y ~ group/a", "log(amount) ~ I(a^2) + sqrt(b) + I(b > 3) + exp(c/2)", "y ~ a + b - 1",
  "y ~ bs(a, df = 5) + ns(b, df = 4)", "y ~ ns(a, 3):flag + bs(b, degree = 2, knots = c(2, 3))", "y ~ ns(a, df = 3) + gappy",
  "y ~ factor(site):group + a")) glm_case(formula, gaussian(), "gaussian", control = glm.control(1e-9))
glm_case("y ~ a + b", gaussian(), "gaussian", "--weights", "w")
glm_case("y ~ a + group", gaussian(), "gaussian", "--weights", "w", "--se", "sandwich", covariance = function(fit) vcovHC(fit, "HC0"))
for (link in c("log", "inverse")) glm_case("amount ~ a + b", gaussian(link), "gaussian", "--link", link)
for (link in c("logit", "probit", "cloglog")) glm_case("hit ~ a + b + group", binomial(link), "binomial", "--link", link)
glm_case("rare ~ a + flag", binomial("log"), "binomial", "--link", "log")
glm_case("cbind(wins, losses) ~ a + b", binomial(), "binomial")
glm_case("cbind(wins, losses) ~ a + b", quasibinomial(), "quasi-binomial", "--weights", "w")
glm_case("hit ~ a + b", binomial(), "binomial", "--cluster", "site", covariance = function(fit) vcovCL(fit, d$site))
glm_case("count ~ a + group + offset(log(exposure))", poisson(), "poisson", "--weights", "w")
glm_case("count ~ ns(a, df = 4) + bs(b, df = 5) + group", poisson(), "poisson")
glm_case("count ~ a + b", quasipoisson(), "quasi-poisson")
glm_case("count ~ a + b", poisson("sqrt"), "poisson", "--link", "sqrt", "--se", "sandwich", covariance = function(fit) vcovHC(fit, "HC0"))
glm_case("count ~ group + flag", poisson("identity"), "poisson", "--link", "identity")
for (link in c("inverse", "log", "identity")) glm_case("amount ~ a + b", Gamma(link), "gamma", "--link", link, "--weights", "w")
glm_case("amount ~ 0 + group + a", Gamma(), "gamma")
glm_case("amount ~ a + b", inverse.gaussian(), "inverse-gaussian")
glm_case("claim ~ a + b", tweedie(1.4, 0), "tweedie", "--power", "1.4")
glm_case("amount ~ a + b", tweedie(2.5, 0), "tweedie", "--power", "2.5")

formula <- "count ~ a + b + offset(log(exposure))"
fit <- glm.nb(as.formula(formula), d, control = glm.control(1e-11, 200))
record(formula, c("--model", "negative-binomial"), coef(fit), vcov(fit), response = I(unname(predict(fit, new, type = "response"))),
  figures = list(theta = fit$theta, aic = fit$aic, deviance = deviance(fit), null_deviance = fit$null.deviance))
fit <- glm(as.formula(formula), negative.binomial(2), d, control = tight)
record(formula, c("--model", "negative-binomial", "--theta", "2"), coef(fit), vcov(fit, dispersion = 1), figures = list(deviance = deviance(fit)))

cox_case <- function(formula, ties = "efron", ...) {
  args <- c("--model", "cox", "--ties", ties, ...)
  fit <- do.call(coxph, list(as.formula(formula), d, ties = ties, weights = if ("--weights" %in% args) d$w, model = TRUE,
    robust = any(c("sandwich", "--cluster") %in% args), cluster = if ("--cluster" %in% args) d$site else if ("sandwich" %in% args) seq_len(n),
    control = coxph.control(eps = 1e-11)))
  curves <- if (!grepl("offset", formula)) sapply(1:5, function(i) summary(survfit(fit, new[i, ]), times = 9)$surv)
  record(formula, args, coef(fit), vcov(fit), survival = if (length(curves)) I(curves),
    figures = list(log_likelihood = fit$loglik[2], concordance = unname(fit$concordance["concordance"]), events = fit$nevent))
}
for (ties in c("efron", "breslow")) {
  cox_case("Surv(stop, event) ~ a + b + group", ties)
  cox_case("Surv(start, stop, event) ~ a + b + strata(group)", ties, "--weights", "w", "--se", "sandwich")
}
cox_case("Surv(stop, event) ~ a * flag", "efron", "--cluster", "site")
cox_case("Surv(start, stop, event) ~ a + offset(c) + strata(site)", "efron", "--weights", "w")

# Huber's standard errors here are the sandwich, from its definition.
huber_case <- function(weights, ...) {
  fit <- rlm(y ~ a + b + group, d, weights = weights, wt.method = "case", acc = 1e-13, maxit = 500)
  x <- model.matrix(fit); r <- residuals(fit); k <- 1.345 * fit$s
  bread <- solve(crossprod(x, weights * (abs(r) < k) * x))
  record("y ~ a + b + group", c("--model", "huber", ...), coef(fit), bread %*% crossprod(weights * pmax(-k, pmin(k, r)) * x) %*% bread,
    figures = list(scale = fit$s), response = I(unname(predict(fit, new))))
}
huber_case(rep(1, n)); huber_case(d$w, "--weights", "w")
for (tau in c(0.1, 0.5, 0.77)) {
  fit <- rq(y ~ a + b + c, tau, d)
  record("y ~ a + b + c", c("--model", "quantile", "--tau", tau), coef(fit), summary(fit, se = "ker", covariance = TRUE)$cov, 0.01,
    response = I(unname(predict(fit, new))))
}
fit <- multinom(kind ~ a + c + flag, d, weights = w, trace = FALSE, Hess = TRUE, reltol = 1e-16, maxit = 1e4)
record("kind ~ a + c + flag", c("--model", "multinomial", "--weights", "w"), setNames(c(t(coef(fit))), rownames(fit$Hessian)), solve(fit$Hessian),
  figures = list(deviance = deviance(fit), aic = fit$AIC), response = I(c(t(predict(fit, new, "probs")))))
fit <- lm(cbind(y, y2) ~ a + c + group, d)
record("cbind(y, y2) ~ a + c + group", c("--model", "multi-gaussian"), setNames(c(coef(fit)), rownames(vcov(fit))), vcov(fit),
  response = I(c(t(predict(fit, new)))))

terms <- "a + b + c + group + flag + exposure"
x <- model.matrix(as.formula(paste("~", terms)), d)[, -1]
paths <- list()
path_case <- function(response, y, family, model, alpha, measure, name, ..., extra = NULL) {
  grid <- glmnet(x, y, family, alpha = alpha, ...)$lambda
  lambda <- signif(grid[1] * 0.9 * 0.6^(0:9), 5)
  cv <- cv.glmnet(x, y, family = family, alpha = alpha, lambda = lambda, foldid = d$fold, type.measure = measure, thresh = 1e-14, maxit = 1e7, ...)
  beta <- coef(cv$glmnet.fit)
  beta <- if (is.list(beta)) do.call(rbind, beta) else beta
  paths[[length(paths) + 1]] <<- list(args = I(c("--formula", paste(response, "~", terms), "--model", model, "--alpha", alpha, extra)),
    measure = name, lambda_max = grid[1], lambda = lambda, estimates = unname(t(as.matrix(beta))), explained = cv$glmnet.fit$dev.ratio,
    mean = unname(cv$cvm), std_error = unname(cv$cvsd), lambda_min = cv$lambda.min, lambda_1se = cv$lambda.1se)
}
path_case("y", d$y, "gaussian", "gaussian", 1, "mse", "mse")
path_case("y", d$y, "gaussian", "gaussian", 1, "mae", "mae", weights = d$w, extra = c("--weights", "w"))
path_case("hit", d$hit, "binomial", "binomial", 0.5, "deviance", "deviance")
path_case("hit", d$hit, "binomial", "binomial", 1, "auc", "auc", standardize = FALSE, extra = "--no-standardize")
path_case("hit", d$hit, "binomial", "binomial", 0.8, "class", "error-rate", penalty.factor = c(0, 2, 1, 1, 1, 1, 1),
  extra = c("--penalty-factor", "a=0", "--penalty-factor", "b=2"))
path_case("count", d$count, "poisson", "poisson", 0.3, "deviance", "deviance")
path_case("kind", d$kind, "multinomial", "multinomial", 0.9, "deviance", "deviance", extra = "--symmetric")
path_case("kind", d$kind, "multinomial", "multinomial", 1, "class", "error-rate", type.multinomial = "grouped", extra = c("--symmetric", "--group"))
path_case("cbind(y, y2)", cbind(d$y, d$y2), "mgaussian", "multi-gaussian", 1, "mse", "mse", extra = "--group")
# glmnet may drop a row that is censored at an event time from its risk set, so those times move half a day on.
path_case("Surv(stop, event)", Surv(d$stop + (1 - d$event) / 2, d$event), "cox", "cox", 1, "deviance", "deviance", extra = c("--ties", "breslow"))

line <- lm(y ~ a + group, d)
logistic <- glm(hit ~ a + b + c, binomial(), d, control = tight)
link <- predict(logistic, new, se.fit = TRUE)
tobit <- survreg(Surv(pmax(y, 0.5), y > 0.5, type = "left") ~ a + b, d, dist = "gaussian", scale = 0.8)
others <- list(
  confidence = c(t(predict(line, new, interval = "confidence", level = 0.9))),
  prediction = c(t(predict(line, new, interval = "prediction"))),
  logistic_interval = c(t(plogis(link$fit + outer(link$se.fit, c(0, -1, 1) * qnorm(0.975))))),
  f_test = unname(unlist(anova(lm(y ~ a, d), lm(y ~ a + b + c, d))[2, c("F", "Pr(>F)")])),
  ratio_test = unname(unlist(anova(glm(hit ~ a, binomial(), d, control = tight), logistic, test = "LRT")[2, c("Deviance", "Pr(>Chi)")])),
  tobit = list(estimate = unname(coef(tobit)), std_error = unname(sqrt(diag(vcov(tobit)))), log_likelihood = tobit$loglik[2]))
write_json(list(fits = fits, paths = paths, others = others), "answers.json", auto_unbox = TRUE, digits = I(11), na = "null", null = "null")

# The cherry trees of Ryan, Joiner and Ryan (1976), Minitab Student Handbook, as R ships them.
write.csv(trees, "trees.csv", row.names = FALSE, quote = FALSE)
