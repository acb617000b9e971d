"""Judging whether the inputs, the grid and the time step give numbers that can be trusted."""
