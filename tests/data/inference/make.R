# R's answers for the kinds of sandwich, and for the terms beside a separation. Run it in this folder.
# It needs sandwich, survival and jsonlite.
suppressMessages({library(sandwich); library(survival); library(jsonlite)})
invisible(Sys.setlocale("LC_COLLATE", "C"))
set.seed(13)
tight <- glm.control(1e-14, 200)

d <- read.csv("../trial.csv", stringsAsFactors = TRUE)
fits <- list(
  "'y ~ a + group'" = lm(y ~ a + group, d),
  "'y ~ a * flag' --weights w" = lm(y ~ a * flag, d, weights = w),
  "'hit ~ a + b' --model binomial" = glm(hit ~ a + b, binomial, d, control = tight),
  "'hit ~ a + b' --model binomial --link probit" = glm(hit ~ a + b, binomial("probit"), d, control = tight),
  "'cbind(wins, losses) ~ a' --model binomial" = glm(cbind(wins, losses) ~ a, binomial, d, control = tight),
  "'count ~ a + group' --model poisson --weights w" = glm(count ~ a + group, poisson, d, weights = w, control = tight),
  "'amount ~ a + b' --model gamma --link log" = glm(amount ~ a + b, Gamma("log"), d, control = tight))
errors <- function(covariance) unname(sqrt(diag(covariance)))
sandwiches <- lapply(fits, function(fit) {
  clustered <- errors(vcovCL(fit, d$site, type = "HC0"))
  list(hc1 = errors(vcovHC(fit, "HC1")), hc3 = errors(vcovHC(fit, "HC3")), clustered = clustered,
    p_value = unname(2 * pt(-abs(coef(fit)) / clustered, length(unique(d$site)) - 1)))
})

# A factor of 200 levels with four rows each, many of which have no count, no success or no event.
s <- data.frame(g = sprintf("g%03d", rep(1:200, 4)), x = round(rnorm(800), 2), site = sample(40, 800, TRUE))
eta <- 0.5 * s$x + rep(c(1, rnorm(199, -0.7)), 4)
s$count <- rpois(800, exp(eta)); s$hit <- as.integer(s$count > 0); s$time <- signif(rexp(800, exp(eta)), 3)
s$hit[c(1, 201)] <- 0:1
write.csv(s, "levels.csv", row.names = FALSE, quote = FALSE)
# The rows of such levels are fitted exactly in the limit, so the others' fit is that without them.
beside <- function(kept, fitter) {
  fit <- fitter(droplevels(s[kept, ]))
  list(names = names(coef(fit)), estimate = unname(coef(fit)), std_error = errors(vcov(fit)))
}
separated <- list(
  "'count ~ x + g' --model poisson" = beside(ave(s$count, s$g) > 0, function(s) glm(count ~ x + g, poisson, s, control = tight)),
  "'hit ~ x + g' --model binomial" = beside(!ave(s$hit, s$g) %in% 0:1, function(s) glm(hit ~ x + g, binomial, s, control = tight)),
  "'Surv(time, hit) ~ x + g' --model cox" = beside(ave(s$hit, s$g) > 0,
    function(s) coxph(Surv(time, hit) ~ x + g, s, control = coxph.control(eps = 1e-11, iter.max = 100))))

write_json(list(sandwiches = sandwiches, separated = separated), "answers.json", digits = I(9))
