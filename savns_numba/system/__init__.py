"""The process and its surroundings: limits, signals, streams, progress and BLAS."""
