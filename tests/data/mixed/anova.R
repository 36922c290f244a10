# Writes anova.json from mixed.csv. Run it in this folder, with car, lme4, survival and jsonlite.
suppressMessages({library(car); library(lme4); library(splines); library(survival)})

d <- read.csv("mixed.csv")
tight <- glm.control(epsilon = 1e-12)
case <- function(formula, options, fit, bic = BIC(fit), ...) {
  table <- Anova(fit, ...)
  table <- table[rownames(table) != "Residuals", ]
  list(formula = formula, options = options, name = I(rownames(table)), df = I(table$Df), p_value = I(table[[ncol(table)]]), bic = bic)
}
linear <- lm(y ~ x * arm * z, d)
jsonlite::write_json(list(
  case("y ~ x * arm * z", "", linear),
  case("y ~ x * arm * z", "--se hc3", glm(y ~ x * arm * z, data = d), vcov. = hccm(linear), test.statistic = "Wald"),
  case("y ~ x + arm / z + ns(size, 3)", "", lm(y ~ x + arm / z + ns(size, 3), d)),
  case("pass ~ poly(x, 2) * arm + z", "--model binomial", glm(pass ~ poly(x, 2) * arm + z, binomial, d, control = tight), test.statistic = "Wald"),
  case("Surv(time, event) ~ x * arm", "--model cox", coxph(Surv(time, event) ~ x * arm, d), test.statistic = "Wald"),
  case("waves ~ x * arm + (1 | class)", "--model poisson", glmer(waves ~ x * arm + (1 | class), d, poisson,
    control = glmerControl(optimizer = "bobyqa", tolPwrss = 1e-12)))
), "anova.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)
