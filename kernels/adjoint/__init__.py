"""Tangents and adjoints of a step.

The terms and the scheme trace the step as a graph of a few operations, each of which knows its own
derivative. The graphs of the tangent and of the adjoint follow, and become lists of kernels.

An adjoint is taken in the L² product: that of the coefficients, or the quadrature at the nodes.
"""
