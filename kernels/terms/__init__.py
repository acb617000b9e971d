"""The compiled kernels of the terms. `equation.py` is all that a scheme sees of them."""
