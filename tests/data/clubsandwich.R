# Writes clubsandwich.csv from study.csv. Run in this folder with R 4.2 and clubSandwich 0.5.8.
library(clubSandwich)
d <- read.csv("study.csv")
row <- seq_len(nrow(d)) - 1
d$row <- row
d$cluster <- floor(sqrt(2 * row))
d$period <- row %% 3
d$w <- 1 + d$cluster %% 4
models <- list(
  plain = lm(gaussian ~ x + z, d),
  nested = lm(gaussian ~ x + z + factor(cluster), d),
  crossed = lm(gaussian ~ x + z + factor(period), d),
  both = lm(gaussian ~ x + z + factor(cluster) + factor(period), d),
  weighted = lm(gaussian ~ x + z, d, weights = w)
)
types <- list(HC2 = c("CR2", "row"), HC3 = c("CR3", "row"), CR2 = c("CR2", "cluster"))
out <- NULL
for (model in names(models)) for (type in names(types)) {
  # A cluster of one row with an effect of its own has leverage 1, which CR3 cannot invert.
  if (type == "HC3" && model %in% c("nested", "both")) next
  v <- vcovCR(models[[model]], d[[types[[type]][2]]], types[[type]][1], inverse_var = TRUE)
  found <- conf_int(models[[model]], v, coefs = "x")
  out <- rbind(out, data.frame(model, type, se = found$SE, df = found$df,
                               lower = found$CI_L, upper = found$CI_U))
}
write.csv(out, "clubsandwich.csv", row.names = FALSE, quote = FALSE)
