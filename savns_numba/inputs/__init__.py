"""The inputs of a problem in all their forms: domains, fields, initial conditions and noises."""
