"""Finding the initial condition in the files and datasets of other programs."""
