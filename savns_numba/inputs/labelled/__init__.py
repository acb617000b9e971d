"""Fields that say where their values lie, and their interpolation to other points."""
