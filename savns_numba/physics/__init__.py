"""The terms whose declarations need fields or noises. The others are in `kernels/terms/`."""
