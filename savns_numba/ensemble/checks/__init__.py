"""What a run is checked for: its inputs before it starts, and its outcomes."""
