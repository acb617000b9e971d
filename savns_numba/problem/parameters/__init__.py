"""Parameters, whose values may differ between samples, and the problem of one sample."""
