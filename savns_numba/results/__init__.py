"""The dataset of a run, its statistics and tables, and the interpolation of its fields."""
