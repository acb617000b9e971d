"""Each kind of warning has its own class, by which it can be filtered alone."""

import warnings

import pytest
from support import torus

import savns_numba as sv

KINDS = set(sv.SimulationWarning.__subclasses__())
SHEAR = torus(initial=("sin(y)", 0))
SHORT = {"tau": 0.01, "t_end": 0.02, "scheme": "auto"}
BLOWS_UP = torus(initial=("sin(y)", 0), force=("exp(1000 * u)", 0))


def without_a_checkpoint():
    sv.simulate(SHEAR, checkpoint="missing", resume=True, **SHORT)


def with_the_clock_set_back():
    sv.simulate(torus(initial=sv.simulate(SHEAR, keep_fields=True, **SHORT)), **SHORT)


CAUSES = {
    sv.TimeStepWarning: lambda: sv.simulate(SHEAR, tau=2, t_end=4),
    sv.ResolutionWarning: lambda: sv.simulate(torus(force=("sin(y) + sin(7*y)", 0)), **SHORT),
    sv.PrecisionWarning: lambda: sv.simulate(
        torus(8, viscosity=0), tau=1, t_end=20000, scheme="auto", dtype="float32"
    ),
    sv.FailedSamplesWarning: lambda: sv.simulate(BLOWS_UP, **SHORT),
    sv.ConvergenceWarning: lambda: sv.mlmc(SHEAR, t_end=0.02, scheme="auto", max_seconds=1e-9),
    sv.InputWarning: lambda: sv.simulate(torus(initial=("sin(x) + sin(y)", 0)), **SHORT),
    sv.RestartWarning: with_the_clock_set_back,
    sv.ExecutionWarning: without_a_checkpoint,
}


def categories(function, *arguments, ignored=(), **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sv.SimulationWarning)
        for kind in ignored:
            warnings.simplefilter("ignore", kind)
        function(*arguments, **options)
    return {one.category for one in caught if issubclass(one.category, sv.SimulationWarning)}


def test_the_kinds_are_public_and_all_tested():
    assert KINDS == set(CAUSES) == {getattr(sv, kind.__name__) for kind in KINDS}


@pytest.mark.parametrize("kind", CAUSES)
def test_a_kind_is_hidden_by_its_own_filter_alone(kind, tmp_path_factory, monkeypatch):
    for ignored, expected in ((KINDS - {kind}, {kind}), ({kind}, set())):
        monkeypatch.chdir(tmp_path_factory.mktemp("run"))
        assert categories(CAUSES[kind], ignored=ignored) == expected


def test_a_finished_checkpoint_warns_again_with_the_same_class(tmp_path):
    for resume in (False, True):
        found = categories(sv.simulate, BLOWS_UP, checkpoint=tmp_path / "c", resume=resume, **SHORT)
        assert found == {sv.FailedSamplesWarning}


@pytest.mark.slow
def test_samples_on_a_cluster_warn_with_the_same_class(client):
    assert categories(sv.simulate, BLOWS_UP, client=client, **SHORT) == {sv.FailedSamplesWarning}


def test_the_command_line_heeds_a_filter_of_one_kind(savns):
    command = "run", "--modes", 8, "--t-end", 0.01, "--resume", "--checkpoint"
    with warnings.catch_warnings():
        warnings.simplefilter("always", sv.SimulationWarning)
        assert "warning: the grid" in savns(*command, "first")[2]
        warnings.simplefilter("ignore", sv.ResolutionWarning)
        errors = savns(*command, "second")[2]
    assert "warning: the grid" not in errors
    assert "warning: second does not exist yet" in errors


@pytest.mark.parametrize(
    ("u", "kind"),
    [("sin(7*y) + sin(y)", sv.ResolutionWarning), ("sin(x) + sin(y)", sv.InputWarning)],
)
def test_a_start_that_was_projected_is_told_by_its_cause(u, kind):
    problem = sv.Problem(sv.Periodic(16, size="2*pi"), 0.1, initial=(u, 0))
    with pytest.warns(sv.SimulationWarning, match="was projected") as caught:
        sv.Ensemble(problem, tau=0.01)
    assert [one.category for one in caught] == [kind]
