# Writes after.json from mixed.csv. Run it in this folder, with marginaleffects, lme4, mgcv, MASS, nnet, numDeriv, survival and jsonlite.
suppressMessages({library(marginaleffects); library(lme4); library(mgcv); library(splines); library(survival); library(numDeriv)})
options(marginaleffects_safe = FALSE)

d <- read.csv("mixed.csv", stringsAsFactors = TRUE)
tight <- glm.control(epsilon = 1e-13, maxit = 100)

# `fit` and `ask` are our options.
effect <- function(fit, ask, ...) {
  tables <- list(...)
  list(fit = fit, ask = ask, estimate = I(unlist(lapply(tables, `[[`, "estimate"))), std_error = I(unlist(lapply(tables, `[[`, "std.error"))))
}
slopes <- function(model, variables, ...) avg_slopes(model, variables = variables, newdata = d, numderiv = "richardson", ...)
delta <- function(value, at, covariance) {
  gradient <- jacobian(value, at)
  list(estimate = value(at), std.error = sqrt(diag(gradient %*% covariance %*% t(gradient))))
}

formula <- "pass ~ poly(x, 2) * arm + log(z + 5):x + bs(size, 4) + sqrt(year - 2000) + I(z^2 / (1 + w))"
logit <- glm(as.formula(formula), binomial, d, control = tight)
# marginaleffects 0.32 is far from the differences of this model's own predictions, so those are taken here.
logit_mean <- function(b, set) mean(plogis(model.matrix(delete.response(terms(logit)), set) %*% b))
logit_slope <- function(name) {
  moved <- function(by) replace(d, name, d[[name]] + by)
  suppressWarnings(delta(function(b) (logit_mean(b, moved(1e-4)) - logit_mean(b, moved(-1e-4))) / 2e-4, coef(logit), vcov(logit)))
}
logit_contrast <- function(level) delta(function(b) logit_mean(b, in_arm(level)) - logit_mean(b, in_arm("a")), coef(logit), vcov(logit))
counts <- glm(count ~ ns(x, 3) * arm + z + offset(log(w)), poisson, d, control = tight)
of_counts <- "--formula 'count ~ ns(x, 3) * arm + z + offset(log(w))' --model poisson"
smooth <- gam(waves ~ s(x, bs = "cr") + te(z, size), poisson, d, method = "REML")
mixed <- lmer(y ~ x * arm + (x | class), d)
ordinal <- MASS::polr(factor(grade) ~ x + z, d, Hess = TRUE, control = list(reltol = 1e-15))
classes <- nnet::multinom(arm ~ x + z, d, reltol = 1e-15, trace = FALSE)
weibull <- survreg(Surv(time, event) ~ x + arm, d)
outlasting <- function(b, set, time) exp(-exp((log(time) - model.matrix(~ x + arm, set) %*% b[1:4]) / exp(b[5])))
in_arm <- function(level) transform(d, arm = factor(level, levels(d$arm)))

# Cox's model with Breslow's ties is the Poisson model of each row at each event time, with a coefficient for each such time.
d$day <- pmin(ceiling(4 * d$time), 8)
d$entry <- pmin(d$room, d$day - 1)
long <- merge(d, data.frame(now = 1:8))
long <- transform(subset(long, now <= day), happens = event * (now == day))
poisson_cox <- glm(happens ~ 0 + factor(now) + x + arm, poisson, long, control = tight)
cox_average <- function(b, set, time) mean(exp(-sum(exp(b[1:time])) * exp(model.matrix(~ x + arm, set)[, -1] %*% b[9:11])))
by_arm <- function(b, average, times) as.vector(sapply(levels(d$arm), function(level) sapply(times, average, b = b, set = in_arm(level))))
day <- "pmin(ceiling(4 * time), 8)"
spell <- sprintf("Surv(pmin(room, %s - 1), %s, event)", day, day)
efron <- coxph(Surv(entry, day, event) ~ x + z + strata(arm), d, weights = w, robust = FALSE)
of_efron <- sprintf("--formula '%s ~ x + z + strata(arm)' --model cox --weights w", spell)
curve <- summary(survfit(efron, data.frame(x = 0.5, z = -1, arm = "b"), conf.type = "log-log"), times = c(2, 5))

effects <- list(
  effect(sprintf("--formula '%s' --model binomial", formula), "--of x --of z --of size --of year --of arm",
    logit_slope("x"), logit_slope("z"), logit_slope("size"), logit_slope("year"), logit_contrast("b"), logit_contrast("c")),
  effect(of_counts, "--of x --by arm", slopes(counts, "x", by = "arm")),
  effect(of_counts, "--of w", slopes(counts, "w")),
  effect(of_counts, "--of z --weights trials --subset 'year > 2012'",
    avg_slopes(counts, variables = "z", newdata = subset(d, year > 2012), wts = "trials")),
  effect(of_counts, "--type mean --of x --at x=-0.5,0,2", avg_predictions(counts, variables = list(x = c(-0.5, 0, 2)))),
  effect(of_counts, "--type contrast --of x --at x=0,0.5 --scale link", avg_comparisons(counts, variables = list(x = c(0, 0.5)), type = "link")),
  effect("--formula 'waves ~ s(x, bs = \"cr\") + te(z, size)' --model poisson", "", slopes(smooth, "x"), slopes(smooth, "z"), slopes(smooth, "size")),
  effect("--formula 'y ~ x * arm + (x | class)'", "", slopes(mixed, "x"), slopes(mixed, "arm")),
  effect("--formula 'grade ~ x + z' --model ordinal", "--of x", slopes(ordinal, "x")),
  effect("--formula 'arm ~ x + z' --model multinomial", "--of z", slopes(classes, "z")),
  effect("--formula 'Surv(time, event) ~ x + arm' --model weibull", "--type mean --of arm --times 0.5,2",
    delta(function(b) by_arm(b, function(...) mean(outlasting(...)), c(0.5, 2)), c(coef(weibull), log(weibull$scale)), vcov(weibull))),
  effect(sprintf("--formula 'Surv(%s, event) ~ x + arm' --model cox --ties breslow", day), "--type mean --of arm --times 2,5",
    delta(function(b) by_arm(b, cox_average, c(2, 5)), coef(poisson_cox), vcov(poisson_cox))),
  effect(sprintf("--formula 'Surv(%s, event) ~ x + arm' --model cox --ties breslow", day), "--of x --times 3",
    delta(function(b) (cox_average(b, transform(d, x = x + 1e-3), 3) - cox_average(b, transform(d, x = x - 1e-3), 3)) / 2e-3,
      coef(poisson_cox), vcov(poisson_cox))),
  c(effect(of_efron, "--type mean --at x=0.5 --at z=-1 --at arm=b --times 2,5", list(estimate = curve$surv, std.error = curve$std.err)),
    list(conf_low = curve$lower))
)

rows <- seq(1, 480, 37)
residual <- function(fit, ...) list(fit = fit, columns = lapply(list(...), function(values) unname(values[rows])))
of_glm <- function(fit, model) {
  residual(fit, response = residuals(model, "response"), pearson = residuals(model, "pearson"), deviance = residuals(model, "deviance"),
    leverage = hatvalues(model), cooks_distance = cooks.distance(model))
}
of_cox <- function(fit, model) residual(fit, martingale = residuals(model), deviance = residuals(model, "deviance"))
plain_cox <- coxph(Surv(time, event) ~ x * arm + ns(z, 2), d)
of_plain_cox <- "--formula 'Surv(time, event) ~ x * arm + ns(z, 2)' --model cox"
residuals <- list(
  of_glm("--formula 'y ~ x + arm' --weights w", glm(y ~ x + arm, gaussian, d, weights = w)),
  of_glm("--formula 'amount ~ x + arm' --model gamma", glm(amount ~ x + arm, Gamma, d, control = tight)),
  of_glm("--formula 'cbind(hits, trials - hits) ~ x + class' --model binomial --link probit",
    glm(cbind(hits, trials - hits) ~ x + class, binomial("probit"), d, control = tight)),
  of_glm("--formula 'wide ~ x + z' --model negative-binomial", MASS::glm.nb(wide ~ x + z, d, control = tight)),
  of_glm(of_counts, counts),
  of_glm("--formula 'wide ~ x + z' --loglik 'y * eta - exp(eta)' --mean 'exp(eta)'", glm(wide ~ x + z, poisson, d, control = tight)),
  residual("--formula 'waves ~ s(x, bs = \"cr\") + te(z, size)' --model poisson", deviance = residuals(smooth), leverage = smooth$hat),
  residual("--formula 'y ~ x * arm + (x | class)'", response = residuals(mixed), leverage = hatvalues(mixed)),
  of_cox(of_efron, efron),
  of_cox(of_plain_cox, plain_cox)
)

hazards <- function(fit, model) {
  table <- cox.zph(model)$table
  list(fit = fit, name = I(rownames(table)), statistic = I(table[, "chisq"]), df = I(table[, "df"]),
    mean_deviance = -2 * model$loglik[2] / sum(model$y[, "status"] * if (is.null(model$weights)) 1 else model$weights))
}
jsonlite::write_json(list(effects = effects, residuals = residuals, hazards = list(
  hazards(of_efron, efron),
  hazards(of_plain_cox, plain_cox),
  hazards(sprintf("--formula 'Surv(%s, event) ~ year + arm' --model cox --ties breslow", day), coxph(Surv(day, event) ~ year + arm, d, ties = "breslow"))
)), "after.json", auto_unbox = TRUE, digits = I(8))
