"""Files that users write or keep: cases, results and checkpoints."""
