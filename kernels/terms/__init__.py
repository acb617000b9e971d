"""What is in the equation: one file for each term."""
