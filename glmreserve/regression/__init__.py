"""Design matrices, families, statsmodels fits and batched refits."""
