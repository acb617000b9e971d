"""Making a start of what a file or a dataset holds."""
