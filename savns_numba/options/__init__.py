"""What users may set, each declared once, and the reading of their keys and times."""
