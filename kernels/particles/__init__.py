"""Particles that the flow carries. `stencils.py` interpolates, and `motion.py` steps them."""
