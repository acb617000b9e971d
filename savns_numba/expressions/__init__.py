"""Users' numbers, formulas and functions: reading, checking and differentiating them."""
