"""Plain NumPy twins of the kernels and schemes. They share no code with the package.

Fields are arrays [..., component, x, y] of point values.
"""

from .paths import *  # noqa: F403
from .spaces import *  # noqa: F403
from .steps import *  # noqa: F403
from .stream import *  # noqa: F403
