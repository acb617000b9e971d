"""Arrays of coefficients or point values in any domain: their memory and arithmetic."""
