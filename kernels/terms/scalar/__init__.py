"""A scalar that the flow carries."""
