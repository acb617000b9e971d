"""`linearize` and `lyapunov`: a run that is taped, and the sweeps along its tape."""
