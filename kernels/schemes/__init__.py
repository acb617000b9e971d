"""How a step is taken: one file for each scheme."""
