"""What a user gives to a problem: domains, fields, starts and noises, in all their forms."""
