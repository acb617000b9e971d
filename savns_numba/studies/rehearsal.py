"""The helper process of `second_core`, which compiles a run's kernels in reverse order."""

import sys

from ..inputs import domains
from ..kernels.jit.compiling import rehearse
from ..kernels.terms.sine_modes import SineNoise
from ..problem.definition import Problem
from ..system.second_core import end_with_the_first
from .simulation import simulate


def main(domain: str, scheme: str, dtype: str, noisy: str, samples: str) -> None:
    """Compile for a small run. `noisy` is "" without noise, and `samples` is "1" or "2"."""
    problem = Problem(getattr(domains, domain)(16), 1, noise=SineNoise(1) if noisy else None)
    wanted = rehearse(
        lambda: simulate(problem, tau=1, t_end=1, samples=int(samples), scheme=scheme, dtype=dtype)
    )
    for kernel, signature in reversed(wanted):
        kernel.compile(signature)


if __name__ == "__main__":
    end_with_the_first()
    main(*sys.argv[1:])
