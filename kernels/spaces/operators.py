"""The operators that differ between the domains, under one name each.

All take (space, work, input, output, …) and are chosen at compile time by the type of `space`.
"""

from ..jit.compiling import Kernel, by_first_argument
from .box import convection as box_convection
from .box import poisson as box_poisson
from .box import transforms as box_transforms
from .box.space import BoxSpace
from .periodic import convection as periodic_convection
from .periodic import poisson as periodic_poisson
from .periodic import transforms as periodic_transforms
from .periodic.space import PeriodicSpace

Space = BoxSpace | PeriodicSpace


def _either(box: Kernel, periodic: Kernel) -> Kernel:
    return by_first_argument({BoxSpace: box, PeriodicSpace: periodic})


to_nodes = _either(box_transforms.to_nodes, periodic_transforms.to_nodes)
to_coefficients = _either(box_transforms.to_coefficients, periodic_transforms.to_coefficients)
change_basis = _either(box_transforms.change_basis, periodic_transforms.change_basis)
convection = _either(box_convection.convection, periodic_convection.convection)
potential = _either(box_poisson.potential, periodic_poisson.potential)
gradient = _either(box_poisson.gradient, periodic_poisson.gradient)
curl = _either(box_poisson.curl, periodic_poisson.curl)
