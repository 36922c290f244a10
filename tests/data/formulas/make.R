# Writes two small tables, and R's model matrices for them. Run it in this folder.
library(splines)
library(survival)
set.seed(1)
draw <- function(n) data.frame(
  y = round(rnorm(n), 2), x = round(runif(n, 1, 99), 1), z = round(rnorm(n), 2), k = sample(c(2, 10, 33), n, TRUE),
  dose = sample(c(0.5, 1.5), n, TRUE), g = sample(c("a", "b", "c"), n, TRUE), h = sample(c("u", "v"), n, TRUE),
  flag = runif(n) < 0.5, n = sample(0:3, n, TRUE))
table <- draw(40)
# R learns knots, centres and scales before it drops these rows.
table$y[c(3, 17)] <- NA
new <- draw(3)
write.csv(table, "table.csv", row.names = FALSE)
write.csv(new, "new.csv", row.names = FALSE)

terms <- c(
  "poly(x, 3) + poly(z, 1)", "poly(x, degree = 2, raw = T):h", "stats::poly(log(x), 2) * h", "poly(x, 2):poly(z, 2)",
  "scale(x) + scale(z, scale = FALSE) + scale(k, center = FALSE)", "scale(x, 50, 10)",
  "splines::ns(x, df = 3) + bs(z, df = 4)",
  'relevel(factor(g), ref = "c")', 'relevel(factor(k), "10") * h', "relevel(factor(g), ref = 2)",
  'factor(g, levels = c("c", "z", "a", "b"))', 'factor(g, levels = c("b", "a"))', 'factor(k, labels = c("S", "M", "L"))',
  'factor(k, c(33, 2, 10), c("big", "small", "small"))', "factor(k) + I(k > 2):x", "as.character(k)", "factor(flag)",
  "cut(x, c(0, 25, 50, 100))", "cut(x, c(20, 50, 1000), right = FALSE)", "cut(z, c(-Inf, -0.5, 0.12345, Inf))",
  "cut(z, c(-5, 0, Inf))", "cut(k, c(2, 10, 33), include.lowest = TRUE)", "cut(x, seq(0, 100, by = 50), labels = FALSE)",
  'cut(x, c(0, 50, 100), labels = c("low", "high"))', "cut(x, c(0, 50.01, 50.04, 100))",
  "ifelse(x > 50, z, 0) + pmin(x, 30, k) + pmax(z, 0)", 'ifelse(z > 0, "up", g)', "ifelse(flag, z > 0, x > 50)",
  'I(g %in% c("a", "c")) + I(k %in% 1:5) + I(!(h %in% "u"))', "I(x%%7) + I(z%%-1) + I(x%/%10) + I(-k%%3)",
  "sin(2 * pi * x/12) + round(x, -1) + round(z, 1) + sign(z) + log(x, 3)",
  "as.numeric(flag) + as.integer(x) + as.numeric(as.character(k))", "interaction(g, h)",
  'interaction(dose, k, sep = "_")', "g + x %in% g", "0 + g:h + x", 'I(g == "b" | h != "u")')
# R would learn these anew from the rows to predict.
unsaved <- c("I(x - mean(x)) + I(scale(z)^2) + I(x/sd(x)) + I(z > median(z))", "cut(x, 3)", "as.numeric(factor(k))",
             "cut(x, quantile(x, 0:3/3), include.lowest = TRUE)", "ns(x, knots = quantile(x, c(0.3, 0.6)))")

columns <- function(matrix) unname(matrix[, colnames(matrix) != "(Intercept)", drop = FALSE])
case <- function(text, rows, frequencies = FALSE) {
  fit <- lm(as.formula(paste("y ~", text)), rows)
  seen <- if (frequencies) !duplicated(rows[rownames(fit$model), ]) else TRUE
  later <- if (!text %in% unsaved) tryCatch(
    columns(model.matrix(delete.response(terms(fit)), model.frame(delete.response(terms(fit)), new, xlev = fit$xlevels))),
    error = function(error) NULL)
  list(terms = text, frequencies = frequencies, names = I(setdiff(names(coef(fit)), "(Intercept)")),
       matrix = columns(model.matrix(fit))[seen, , drop = FALSE], new = later)
}
long <- table[rep(seq_len(nrow(table)), table$n), ]
cases <- c(lapply(c(terms, unsaved), case, table),
           lapply(c("poly(x, 2) + scale(z)", "ns(x, 4) + bs(z, 5)"), case, long, TRUE))
json <- function(value) jsonlite::toJSON(value, digits = I(10), auto_unbox = TRUE, null = "null")
writeLines(c("[", paste(sapply(cases, json), collapse = ",\n"), "]"), "matrices.json")

table$t <- table$x
strata <- c("z:strata(g)", "z * strata(k)", "h * strata(g)", "z + h:strata(flag)")
names <- lapply(strata, function(text) I(names(coef(coxph(as.formula(paste("Surv(t) ~", text)), table)))))
writeLines(json(setNames(names, strata)), "strata.json")
