"""Setting a problem up on its grid, and advancing a batch of its samples."""
