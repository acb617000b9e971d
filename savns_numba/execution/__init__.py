"""Running all the samples of a study, on threads or on Dask, and summing their statistics."""
