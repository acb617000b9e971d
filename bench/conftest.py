"""Each benchmark is judged beside a reference."""

import pytest
from ratios import CLOCK


def pytest_collection_modifyitems(items):
    for item in items:
        if "relative" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.benchmark(timer=CLOCK))


@pytest.fixture
def relative(benchmark):
    """Times function(*arguments) beside the reference, and returns its result."""

    def run(function, *arguments, rounds=60, turns=8):
        result = function(*arguments)
        if not benchmark.disabled:
            benchmark.pedantic(CLOCK.round, (lambda: function(*arguments), turns), rounds=rounds)
        else:
            benchmark(lambda: None)
        return result

    return run
