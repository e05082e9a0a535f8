import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import jaxgran as jg
from jaxgran.plot.canvas import symbol
from tests.fitting.test_contacts import FREE, driven
from tests.fitting.test_fit import SPHERES
from tests.fitting.test_series import DILUTE, TIMES, exact_run
from tests.gases import EXAMPLES, binary, close

ONE = jg.Mixture(alpha=0.9, beta=0)


@pytest.fixture(autouse=True)
def _draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_fit_and_landscape():
    result = jg.fit(binary(), EXAMPLES / "binary_spheres_cooling.csv")
    top, bottom = jg.plot.fit(result)
    measured, model = top.lines[0].get_ydata(), top.lines[1].get_ydata()
    close(np.array(measured, float), [1.33962, 1.33189, 1.32200, 1.30904])
    fractions = top.lines[1].get_xdata()
    close(fractions[[0, -1]], [0.2, 0.8])
    for k in (0, 33, 100, -1):  # between the rows too
        state = jg.homogeneous_state(result.gas.replace(fraction_1=fractions[k]))
        close(model[k], state.ratio("Ttr2/Ttr1"))
    assert bottom.get_xlabel() == "$x_{1}$"
    ax = plt.subplots()[1]
    assert jg.plot.landscape(result, ax) is ax
    contour = ax.collections[1].get_paths()[1].vertices
    # 95% is a rise of 5.99 for two names, and of 1.96² for one.
    close(np.ptp(contour[:, 0]), np.sqrt(5.99) / 1.96 * np.ptp(result.intervals["alpha"]), 0.05)


def test_the_curve_of_a_run():
    top, _ = jg.plot.fit(jg.fit(SPHERES, exact_run().assign(time=TIMES + 5), fixed=DILUTE))
    times, model = top.lines[1].get_data()
    assert len(times) > 4 * len(TIMES)
    # Haff's law, nearly: T^(-1/2) is almost linear in time, so a spline through the rows is exact.
    close(model**-0.5, CubicSpline(TIMES + 5, exact_run().Ttr1 ** -0.5)(times), 1e-4)


def test_a_title_has_the_whole_label_of_a_run_and_not_the_folder(tmp_path):
    runs = pd.concat([exact_run().assign(run=label) for label in ("12/03", "13/03")])
    runs.to_csv(tmp_path / "shots.csv", index=False)
    tops, _ = jg.plot.fit(jg.fit(SPHERES, tmp_path / "shots.csv", fixed=DILUTE))
    assert tops[0].get_title().startswith("shots.csv, run 12/03:")


@pytest.mark.slow
def test_three_names_get_a_panel_for_each_pair():
    result = jg.fit(SPHERES, driven(1e-6, alpha=0.9, beta=0.4, friction=0.2), FREE)
    panels = jg.plot.landscape(result, names=FREE)
    assert [ax.get_ylabel() for ax in panels] == [r"$\beta$", r"$\mu$", r"$\mu$"]
    # With the third name refitted, a contour spans the whole error and not the conditional one.
    contour = panels[1].collections[1].get_paths()[1].vertices
    close(np.ptp(contour[:, 1]), 2 * np.sqrt(5.99) * result.errors["friction"], 0.1)
    with pytest.raises(ValueError, match="three axes"):
        jg.plot.landscape(result, panels[0], FREE)
    with pytest.raises(ValueError, match="two or three of the free names"):
        jg.plot.landscape(result, names=["alpha", "alpha"])


def test_the_landscape_of_an_undetermined_fit_spans_the_ranges():
    ax = jg.plot.landscape(jg.fit(ONE, {"theta": 0.6, "theta_err": 0.01}))
    close([ax.get_xlim(), ax.get_ylim()], [(0, 1), (-1, 1)], 0, 0.01)


def test_a_sweep_as_a_map_is_centred_on_equipartition_and_as_lines_has_a_legend():
    found = jg.sweep(ONE, {"alpha": np.linspace(0.5, 1, 11), "beta": np.linspace(-1, 1, 15)})
    ax = jg.plot.sweep(found)
    assert ax.collections[0].norm(1) == pytest.approx(0.5)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\alpha$", r"$\beta$")
    ax = jg.plot.sweep(found.isel(alpha=[0, 8]), "cooling_rate")
    assert [text.get_text() for text in ax.get_legend().texts] == [
        r"$\alpha$ = 0.5",
        r"$\alpha$ = 0.9",
    ]
    close(ax.lines[1].get_ydata(), found.cooling_rate[8])
    with pytest.raises(ValueError, match="one or two names"):
        jg.plot.sweep(found.isel(alpha=0, beta=0))


def test_simulation_and_evolution():
    run = jg.simulate(ONE, key=jax.random.key(0))
    close(
        jg.plot.simulation(run).lines[1].get_ydata()[-1], jg.homogeneous_state(ONE).theta[0], 1e-6
    )
    ax = jg.plot.evolution(run.history, clock="collisions")
    assert (ax.get_yscale(), len(ax.lines)) == ("log", 2)


def test_symbols():
    assert symbol("Trot2/Ttr1") == r"$T_{2}^\mathrm{rot}/T_{1}^\mathrm{tr}$"
    assert symbol("alpha_3_12") == r"$\alpha_{3,12}$"
