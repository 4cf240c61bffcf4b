# Makes the files beside it: Rscript reference.R. Last run with limma 3.54.1, edgeR 3.40.2 and DESeq2 1.38.3.
suppressMessages(library(edgeR))
set.seed(1)
m <- 150
group <- rep(0:1, c(3, 4))
means <- exp(rnorm(m, 4, 2)) %o% c(1, 0.4, 2.5, 1.2, 0.7, 3, 1.5)
means[1:20, group == 1] <- 6 * means[1:20, group == 1]
y <- matrix(rnbinom(length(means), mu = means, size = rgamma(m, 3, 0.3)), m)
colnames(y) <- paste0("s", 1:7)
design <- cbind(1, group)

write.csv(data.frame(
  group, tmm = calcNormFactors(y) * colSums(y), ratio = DESeq2::estimateSizeFactorsForMatrix(y)
), "samples.csv")

logs <- log(t(t(y + 0.5) / colSums(y)))
genes <- data.frame(y, by_group = filterByExpr(y, group = group))
genes$by_one <- filterByExpr(y, group = rep(1, 7))
genes$by_design <- filterByExpr(y, cbind(design, 1:7))
varied <- apply(y, 1, var) > 0 & lmFit(logs, design)$sigma > 1e-8
variance <- apply(logs[varied, ], 1, var)
flat <- squeezeVar(variance, 6)
trend <- squeezeVar(variance, 6, covariate = rowMeans(logs[varied, ]))
fit <- eBayes(lmFit(logs[varied, ], design), trend = TRUE)
table <- topTable(fit, 2, n = Inf, sort.by = "none", confint = TRUE)
genes[varied, c("flat_dof", "flat_prior", "trend_dof", "trend_prior", "t", "lower", "upper")] <- signif(cbind(
  flat$df.prior, flat$var.prior, trend$df.prior, trend$var.prior, table$t, table$CI.L, table$CI.R
), 8)
# Unnormalized, the variances differ less than by chance, and the prior is worth infinitely much.
alike <- squeezeVar(apply(log(y[varied, ] + 0.5), 1, var), 6)
genes[varied, c("alike_dof", "alike_prior")] <- list(alike$df.prior, signif(alike$var.prior, 8))
write.csv(genes, "genes.csv", row.names = FALSE)
