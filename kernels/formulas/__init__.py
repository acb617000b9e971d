"""Machine code for the formulas and functions that users give."""
