"""SIMD building blocks: a vector type, elementary functions, matrix products and FFT passes."""
