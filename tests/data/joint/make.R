# Records R's answers for the models with estimated parameters or several predictors. Run it in this folder.
# It needs MASS, survival, pscl, sandwich, nlme, glmnet and jsonlite.
suppressMessages({library(MASS); library(survival); library(pscl); library(sandwich); library(nlme)
  library(glmnet); library(jsonlite)})
invisible(Sys.setlocale("LC_COLLATE", "C"))
d <- read.csv("../trial.csv", stringsAsFactors = TRUE)
new <- read.csv("../new.csv")
commands <- list()

record <- function(formula, flags, estimate, covariance, log_likelihood = NULL, prediction = NULL) {
  commands[[length(commands) + 1]] <<- list(command = paste0("--formula '", formula, "' ", flags),
    estimate = I(unname(estimate)), std_error = if (!is.null(covariance)) I(unname(sqrt(diag(covariance)))),
    log_likelihood = if (!is.null(log_likelihood)) c(log_likelihood), prediction = if (!is.null(prediction)) c(t(prediction)))
}

# The maximum of a log-likelihood that no package here has, by Newton's method on differences.
maximize <- function(loglik, start) {
  at <- optim(start, loglik, method = "BFGS", control = list(fnscale = -1, reltol = 1e-14, maxit = 1000))$par
  slope <- function(p) sapply(seq_along(p), function(j) { h <- replace(0 * p, j, 1e-5); (loglik(p + h) - loglik(p - h)) / 2e-5 })
  bend <- function(p) optimHess(p, loglik, slope, control = list(ndeps = rep(1e-4, length(p))))
  for (step in 1:3) at <- at - solve(bend(at), slope(at))
  list(estimate = at, covariance = solve(-bend(at)), log_likelihood = loglik(at))
}

exact <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
duration <- function(formula, model, flags = "", predicts = TRUE, ...) {
  fit <- survreg(as.formula(formula), d, dist = sub("-", "", model), control = exact, ...)
  record(formula, paste("--model", model, flags), c(coef(fit), log(fit$scale)), vcov(fit), fit$loglik[2], if (predicts) predict(fit, new))
}
duration("Surv(stop, event) ~ a + b + group", "weibull")
duration("Surv(stop, event) ~ a + b + group", "log-normal")
duration("Surv(stop, event) ~ a", "weibull", "--se sandwich", robust = TRUE)
duration("Surv(stop, event) ~ a + b - 1", "weibull")
duration("Surv(stop, event) ~ a + offset(log(exposure))", "log-normal", predicts = FALSE)
duration("Surv(1e9 * stop^8, event) ~ I(b + 1e4)", "weibull")
duration("Surv(stop^0.001, event) ~ a", "log-normal")
truncated <- maximize(function(p) {
  shape <- exp(-p[3]); size <- exp(p[1] + p[2] * d$a)
  lasts <- function(time) pweibull(time, shape, size, FALSE, TRUE)
  sum(ifelse(d$event == 1, dweibull(d$stop, shape, size, TRUE), lasts(d$stop)) - lasts(d$start))
}, c(2, 0, 0))
with(truncated, record("Surv(start, stop, event) ~ a", "--model weibull", estimate, covariance, log_likelihood))

ordinal <- function(formula, predicts = TRUE) {
  fit <- polr(as.formula(formula), d, Hess = TRUE, control = list(reltol = 1e-15, maxit = 2000))
  record(formula, "--model ordinal", c(coef(fit), fit$zeta), vcov(fit), logLik(fit), if (predicts) predict(fit, new, "probs"))
}
ordinal("factor(kind, levels = c(\"ant\", \"bee\", \"cat\")) ~ a + b + group")
ordinal("factor(wins) ~ a + b")
ordinal("factor(wins) ~ a + offset(c)", predicts = FALSE)

inflated <- function(count, zero, flags = if (zero != count) paste0("--predictor 'zero ~ ", zero, "'"), covariance = vcov) {
  fit <- zeroinfl(as.formula(paste("round(claim) ~", count, "|", zero)), d, reltol = 1e-15)
  record(paste("round(claim) ~", count), paste("--model zero-inflated-poisson", flags), coef(fit), covariance(fit), logLik(fit), predict(fit, new))
}
inflated("a + b", "a + b")
inflated("a + group + offset(log(exposure))", "c + a")
inflated("a", "1")
inflated("a + group", "group - 1")
inflated("a", "I(2 * a)")
inflated("a", "b", "--predictor 'zero ~ b' --cluster site", function(fit) vcovCL(fit, d$site, type = "HC0"))

for (formula in c("y ~ a + b + group", "I(1e7 * y + 1e9) ~ a + b", "I(y / 1e7) ~ a + b")) {
  fit <- rlm(as.formula(formula), d, psi = psi.bisquare, acc = 1e-12, maxit = 500)
  record(formula, "--model bisquare", coef(fit), NULL, prediction = predict(fit, new))
}

answer <- function(estimate, covariance, log_likelihood)
  list(estimate = unname(estimate), std_error = unname(sqrt(diag(covariance))), log_likelihood = c(log_likelihood))
of_survreg <- function(fit) answer(c(coef(fit), log(fit$scale)), vcov(fit), fit$loglik[2])
x <- cbind(1, d$a, d$b)
share <- d$amount / (1 + d$amount)
others <- list(
  weibull = of_survreg(survreg(Surv(stop, event) ~ a + b, d, control = exact)),
  tobit = of_survreg(survreg(Surv(pmax(y, 0.5), y > 0.5, type = "left") ~ a + b, d, dist = "gaussian", control = exact)),
  beta = do.call(answer, maximize(function(p) {
    mean <- plogis(x %*% p[1:3]); sum(dbeta(share, mean * exp(p[4]), (1 - mean) * exp(p[4]), log = TRUE))
  }, c(1, 0, 0, 2))),
  heteroscedastic = do.call(answer, maximize(function(p) sum(dnorm(d$y, x %*% p[1:3], exp(p[4] + p[5] * d$b), TRUE)), rep(0, 5))),
  theta_error = glm.nb(count ~ a + b, d, control = glm.control(1e-12, 100))$SE.theta,
  bounded_lasso = c(as.matrix(coef(glmnet(cbind(d$a, d$b, d$c), d$count, "poisson", lambda = 0.05,
    lower.limits = c(-Inf, -0.1, 0), upper.limits = c(0.3, Inf, Inf), thresh = 1e-20)))))
write_json(list(commands = commands, others = others), "answers.json", auto_unbox = TRUE, digits = I(11), null = "null")
