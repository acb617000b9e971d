"""The studies, from `simulate` and `Ensemble` to `convergence`, `mlmc` and `probability`."""
