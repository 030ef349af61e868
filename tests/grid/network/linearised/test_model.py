"""The linearisation and its exact step, against SciPy and against differences."""

import numpy as np
import pytest
from scipy.linalg import expm

from loadside.grid.network.linearised.case import linearised
from loadside.grid.network.linearised.model import solve_span
from loadside.planning import assemble


@pytest.mark.parametrize("seed", range(5))
def test_a_stiff_system_s_step_and_means_are_scipy_s(seed):
    rng, n, span_s = np.random.default_rng(seed), 6, 0.1
    a = rng.normal(size=(n, n)) - np.diag(10 ** rng.uniform(-1, 5, n))
    signals = rng.normal(size=(2, n))
    joined = np.eye(3 * n, k=n)
    joined[:n, :n] = a
    phi, psi, second = np.hsplit(expm(joined * span_s)[:n], 3)
    expected = phi, psi, signals @ second / span_s
    for ours, theirs in zip(solve_span(a, span_s, signals), expected, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-9)


@pytest.mark.slow
def test_the_jacobian_is_the_slope_of_the_true_equations(case):
    """This case's exciters read their supply through a service, which ANDES's own leaves out."""
    grid = assemble(case("ieee14", 1)).grid
    plant = linearised(grid.case).during(grid.disturbances.stages[0]).plant
    equations = plant.full.equations
    nudge = 1e-7 * np.random.default_rng(0).normal(size=len(equations.rest))
    nudge[np.unique(plant.full.limiters.inputs.indices)] = 0  # some rest on a bound
    with equations.without(frozenset()):
        change = equations.residual(equations.rest + nudge) - equations.residual(equations.rest)
        assert equations.jacobian() @ nudge != pytest.approx(change, abs=1e-8)
    assert plant.model.jacobian @ nudge == pytest.approx(change, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("meter", ["angle", "rotors"])
def test_the_sampled_model_gives_what_andes_does_for_small_relief(case, drive, meter):
    relief_mw = np.random.default_rng(1).uniform(0, 1, (11, 10))
    run = drive(case("kundur", 1, solver="andes", grid__meter=meter), relief_mw.__getitem__)
    [model] = run.system.linear_models(0.1)
    state, last_mw = np.zeros(len(model.a)), np.zeros(10)
    for tick, given_mw in enumerate(relief_mw[:-1], 1):
        read_hz = model.c @ state + model.d @ given_mw + model.jump @ (given_mw - last_mw)
        state, last_mw = model.a @ state + model.b @ given_mw, given_mw
        assert read_hz == pytest.approx(run.bus_hz[tick] - 60, abs=1e-4)
        assert model.centre @ state == pytest.approx(run.frequency_hz[tick] - 60, rel=0.02)
    assert "omega GENROU 1" in model.state_names


def test_a_tripped_machine_leaves_the_sampled_model(case):
    grid = assemble(case("ieee14", 2, [{"kind": "trip", "at_s": 1, "unit": "GENROU_4"}])).grid
    before, after = grid.linear_models(0.1)
    assert (before.from_s, after.from_s) == (0, 1)
    assert "omega GENROU 4" in set(before.state_names) - set(after.state_names)
