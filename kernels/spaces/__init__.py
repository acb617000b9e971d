"""The discretisations of the three domains, one folder each, and the operators they all provide.

Each folder has the same modules. `space` builds the tables, and `geometry` is the domain's Python
class. `transforms`, `vector_calculus`, `convection`, `vorticity` and `adjoint` hold the kernels.
Between walls, `streams` builds the tables of the stream-function schemes.
"""
