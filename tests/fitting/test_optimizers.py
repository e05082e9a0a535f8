"""Optax does the fitting: a user's optimiser by itself, and ours in a user's loop."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxgran as jg
from tests.gases import close

from .test_fit import DISKS, SPHERES, driven_disks, said

ADAM, CLIMBING = optax.adam(0.05), optax.scale(0.5)
WRAPPED = {"MultiSteps": optax.MultiSteps(ADAM, 3), "lookahead": optax.lookahead(ADAM, 5, 0.5)}


@pytest.fixture(scope="module")
def table():
    exact = driven_disks(0.8, -0.2)
    return exact | {"theta": exact["theta"] * [1.003, 0.996, 1.001, 0.998], "theta_err (%)": 0.4}


@pytest.fixture(scope="module")
def default(table):
    return jg.fit(DISKS, table)


@pytest.mark.parametrize(
    "optimizer", [ADAM, optax.lbfgs(), *WRAPPED.values()], ids=["adam", "lbfgs", *WRAPPED]
)
def test_an_optimiser_reaches_the_minimum_by_itself(table, default, optimizer):
    result = jg.fit(DISKS, table, optimizer=optimizer, polish=False)
    assert result.converged
    for name, error in default.errors.items():
        close(result.values[name], default.values[name], 0, error / 50)
    assert len(result.history) > len(default.history)
    assert not said(result, "optimiser")


@pytest.mark.parametrize("optimizer", [optax.set_to_zero(), CLIMBING], ids=["idle", "climbing"])
def test_an_optimiser_that_does_not_descend_has_not_converged(table, default, optimizer):
    result = jg.fit(DISKS, table, optimizer=optimizer, polish=False)
    assert not result.converged
    assert result.chi2 > 100 * default.chi2
    assert said(result, "errors from the minimum; do not trust")


def test_the_report_says_when_the_polish_did_the_work(table, default):
    result = jg.fit(DISKS, table, optimizer=CLIMBING)
    assert result.values == pytest.approx(default.values, abs=1e-8)
    assert "The optimiser, scale, stopped" in result.warnings[0]
    polished = jg.fit(DISKS, table, optimizer=ADAM)
    assert polished.values == pytest.approx(default.values, abs=1e-8)
    assert not said(polished, "polish")
    assert "found by chain(scale_by_adam, scale)" in str(polished)


def test_the_history_falls_from_a_start_to_the_minimum(table, default):
    loss = jg.loss(DISKS, table)
    at_starts = [2 * loss(loss.unknowns.values(start)) for start in loss.unknowns.starts]
    assert np.isclose(at_starts, default.history[0]).any()
    assert (np.diff(default.history) <= 0).all()
    assert default.history[-1] == default.chi2


def test_an_optimiser_finds_both_basins_and_presses_against_a_bound():
    gas = SPHERES.replace(alpha=0.9)
    table = {"theta": 0.6, "theta_err": 0.02}
    result = jg.fit(gas, table, "beta", optimizer=ADAM, polish=False)
    found = sorted(values["beta"] for values in (result.values, *result.alternatives))
    close(found, [-0.71865, 0.04497], 0, 0.002)
    # With no spin in the drive θ = 0.4(1 + β)/(1.8 − β), which is at most 1.
    beyond = {"theta": 1.2, "theta_err": 0.01, "rotational_share": 0}
    assert 0.99 < jg.fit(gas, beyond, "beta", optimizer=ADAM, polish=False).values["beta"] <= 1


@pytest.mark.slow
@pytest.mark.parametrize("name", WRAPPED)
def test_many_fits_take_a_wrapped_optimiser(table, default, name):
    loss = jg.loss(DISKS, table)
    fits = jg.fit_many(loss, [loss.measured], optimizer=WRAPPED[name])
    assert fits.converged.all()
    close(fits.values["beta"], default.values["beta"], 0, default.errors["beta"] / 10)


def test_levenberg_marquardt_within_a_wrapper(table, default):
    inner = jg.levenberg_marquardt()
    result = jg.fit(DISKS, table, optimizer=optax.MultiSteps(inner, 2), polish=False)
    assert result.converged
    assert result.optimizer == "MultiSteps"
    assert result.values == pytest.approx(default.values, abs=1e-5)
    with pytest.raises(ValueError, match="lookahead passes on only the gradient"):
        jg.fit(DISKS, table, optimizer=optax.lookahead(inner, 5, 0.5))


@pytest.mark.parametrize("transform", [lambda step: step, jax.jit], ids=["eager", "jit"])
def test_a_users_loop_ends_from_a_start_without_a_state(table, transform):
    loss, optimizer = jg.loss(DISKS, table), jg.levenberg_marquardt()
    start = {"alpha": jnp.array(1.0), "beta": jnp.array(1.0)}  # heated, and nothing is lost
    assert not np.isfinite(loss(start))

    @transform
    def step(values, state):
        updates, state = optimizer.update(None, state, values, value_fn=loss)
        return optax.apply_updates(values, updates), state

    def loop_until(ending, values, state):
        for _ in range(2000):
            values, state = step(values, state)
            if getattr(state, ending):
                return state
        pytest.fail("the loop does not end")

    failed = loop_until("finished", start, optimizer.init(start))
    assert not failed.converged
    assert "no state" in failed.message
    with pytest.raises(ValueError, match="no state"):
        loop_until("converged", start, optimizer.init(start))
    assert loop_until("finished", loss.start, failed).converged


@pytest.mark.slow
def test_many_fits_take_an_optimiser(table, default):
    loss = jg.loss(DISKS, table)
    fits = jg.fit_many(loss, [loss.measured], optimizer=ADAM)
    assert fits.converged.all()
    close(fits.values["beta"], default.values["beta"], 0, default.errors["beta"] / 10)
    assert not jg.fit_many(loss, [loss.measured], optimizer=CLIMBING).converged.any()


@pytest.mark.parametrize("prior", [None, 0.7])
def test_levenberg_marquardt_in_a_users_loop(table, default, prior):
    loss, optimizer = jg.loss(DISKS, table), jg.levenberg_marquardt()
    error, expected, extra = default.errors["alpha"], default.values["alpha"], {}
    if prior is not None:  # as precise as the data, so that the two meet about halfway
        expected = (expected + prior) / 2
        extra["residual_fn"] = lambda v: jnp.append(loss.residuals(v), (v["alpha"] - prior) / error)

    @jax.jit
    def step(values, state):
        updates, state = optimizer.update(None, state, values, value_fn=loss, **extra)
        return optax.apply_updates(values, updates), state

    values, state = loss.start, optimizer.init(loss.start)
    for _ in range(30):
        values, state = step(values, state)
    assert state.converged
    close(values["alpha"], expected, 0, 0.01 if prior else 1e-7)
    with pytest.raises(ValueError, match="value_fn=loss"):
        optimizer.update(None, state, values)
