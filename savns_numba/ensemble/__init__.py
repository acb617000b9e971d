"""Running many samples: set-up, threads, statistics and clusters."""
