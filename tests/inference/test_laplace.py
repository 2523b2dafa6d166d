"""Fits against dense matrices and MCMC, on problems that NumPy and SciPy can solve alone.

The search stops within 0.05 posterior sd of the mode, or 0.15 after time steps, and the prior's
grid changes its covariance by about 1%. The tolerances follow from those.
"""

import runpy

import fits
import islands
import numpy as np
import pytest
from fits import Z_95, Dense, along, csv, fit, line, on_the_line, prevalence
from scipy import optimize, special, stats
from scipy.integrate import solve_ivp
from support import ROOT

import femal

NUMBERS = {"level": femal.Unknown(sd=0.3), "sought": femal.Unknown(sd=0.5)}


def found(result):
    """The mode and sd of each number, and then of the habitat at each node."""
    table = result.tables["unknowns"]
    numbers = [not ("." in name or name == "dispersion") for name in table["name"]]
    mode, width = table["mean"][numbers], (table["upper"] - table["lower"])[numbers]
    if "habitat" in result.functions:
        mode = np.append(mode, along(result, "habitat"))
        width = np.append(width, along(result, "habitat_upper") - along(result, "habitat_lower"))
    return mode, width / (2 * Z_95)


def check(result, dense, near=0.1):
    mode, sd = found(result)
    assert np.abs((mode - dense.mode) / dense.sd).max() < near
    assert sd == pytest.approx(dense.sd, rel=0.03)
    assert result.findings["log_marginal_likelihood"] == pytest.approx(dense.evidence, abs=0.1)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    x, positive = fits.surveyed(folder)
    return fit(line(folder, draws=200)), fits.dense_line(x, positive), x, positive


def test_the_mode_intervals_and_marginal_likelihood(small):
    check(*small[:2])


def test_the_intervals_against_a_long_chain(small):
    result, dense, x, positive = small
    (mean, covariance), random = fits.line_prior(), np.random.default_rng(0)
    precision, root = np.linalg.inv(covariance), np.linalg.cholesky(dense.covariance)

    def log(theta):
        a = 99 * on_the_line(theta, x)
        data = special.betaln(positive + a, 199 - positive - a) - special.betaln(a, 99 - a)
        return data.sum(axis=1) - ((theta - mean) @ precision * (theta - mean)).sum(axis=1) / 2

    theta, kept = dense.draws(200), []
    now = log(theta)
    for step in range(2000):
        tried = theta + 0.45 * random.standard_normal(theta.shape) @ root.T
        taken = np.log(random.random(len(theta))) < (then := log(tried)) - now
        theta, now = np.where(taken[:, None], tried, theta), np.where(taken, then, now)
        kept += [theta] * (step >= 500 and step % 20 == 0)
    chain, (mode, sd) = np.vstack(kept), found(result)
    ours = np.column_stack([chain, on_the_line(chain)])
    lower, upper = np.quantile(ours, [0.05, 0.95], axis=0)
    their_lower = np.append(mode - Z_95 * sd, along(result, "humans_lower"))
    their_upper = np.append(mode + Z_95 * sd, along(result, "humans_upper"))
    # A normal leaves out the skew, and a quantile of 200 draws has an error of 0.15 sd.
    errors = np.abs([their_lower - lower, their_upper - upper]) / ours.std(axis=0)
    assert errors.max() < 0.7 and errors.mean() < 0.25
    assert np.mean((their_upper - their_lower) / (upper - lower)) == pytest.approx(1, abs=0.1)


def test_more_observations_than_get_a_row_each(tmp_path):
    x, positive = fits.surveyed(tmp_path, 700, 10, 0)
    check(fit(line(tmp_path, dispersion=0)), fits.dense_line(x, positive, 10, 0))


def test_numbers_alone_with_the_dispersion_learnt(tmp_path):
    x, positive = fits.surveyed(tmp_path, 60, 30, 0.1)
    result = fit(line(tmp_path, field=False, dispersion=None))

    def cost(log):
        dense = fits.dense_line(x, positive, 30, np.exp(log), field=False)
        return ((log - np.log(0.15)) / 5) ** 2 / 2 - dense.evidence

    best = optimize.minimize_scalar(cost, bounds=(-4, -1), options={"xatol": 0.02})
    table = result.tables["unknowns"]
    assert table["name"][-1] == "dispersion"
    learnt, lower, upper = np.log([table[part][-1] for part in ("mean", "lower", "upper")])
    assert cost(learnt) < best.fun + 0.05  # learning stops at a gain of 0.03
    bend = (cost(learnt + 0.1) + cost(learnt - 0.1) - 2 * cost(learnt)) / 0.01
    assert (upper - lower) / (2 * Z_95) == pytest.approx(bend**-0.5, rel=0.1)
    check(result, fits.dense_line(x, positive, 30, np.exp(learnt), field=False))


def test_cases_and_timed_surveys_in_a_run_with_travel(tmp_path):
    times, random = np.array([0.0, 10, 20, 30]), np.random.default_rng(2)
    visited, present = islands.mixing()

    def solved(theta):
        """Humans, and new infections for each person; by draw, island and time."""
        m = np.exp(theta[:, :1]) * islands.MOSQUITOES

        def rates(t, y):
            u, v, _ = y.reshape(3, -1, 3)
            new = 0.1 * (m * v) @ visited.T * (1 - u)
            return np.ravel([new - 0.1 * u, 0.1 * u @ present.T * (1 - v) - 0.1 * v, new])

        start = np.repeat([0.1, 0.1, 0], m.size)
        y = solve_ivp(rates, (0, 30), start, t_eval=times, rtol=1e-9, atol=1e-12).y
        return y.reshape(3, -1, 3, 4)[::2]

    def predict(theta):
        humans, new = solved(theta)
        cases = (np.diff(new) * islands.PEOPLE[:, None]).reshape(-1, 9) * 5 * np.exp(theta[:, 1:])
        return np.hstack([np.delete(cases, 4, axis=1), humans[:, 0, 1:]])

    truth = predict(np.array([[0.2, -0.3]]))[0]
    cases, positive = 1.0 * random.poisson(truth[:8]) + 0.5, random.binomial(200, truth[8:])
    cells = [*cases[:4], "", *cases[4:]]
    csv(tmp_path / "cases.csv", island=np.repeat([1, 2, 3], 3), day=[0, 10, 20] * 3, cases=cells)
    csv(tmp_path / "surveys.csv", x=[1] * 3, day=times[1:], examined=[200] * 3, positive=positive)
    how = {"key": "island", "column": "cases", "time": "day", "reporting": "5 * exp(sought)"}
    scenario = femal.Scenario(
        islands.mesh(tmp_path, cells=1),
        femal.Time(30),
        fields={"usual": islands.by_island(islands.MOSQUITOES)},
        parameters={
            "mosquitoes_per_human": "usual * exp(level)",
            "population": islands.by_island(islands.DENSITY),
        },
        initial={"humans": 0.1, "mosquitoes": 0.1},
        travel=islands.trips(tmp_path),
        unknowns=NUMBERS,
        observations=[
            femal.Cases(tmp_path / "cases.csv", dispersion=0.02, **how),
            femal.Surveys(tmp_path / "surveys.csv", time="day", dispersion=0),
        ],
        fit=femal.Fit(state="run", draws=200),
    )

    def log(p):  # the negative binomial, for counts that are not whole
        ways = special.gammaln(cases + 50) - special.gammaln(50) - special.gammaln(cases + 1)
        own = ways + 50 * np.log(50 / (50 + p[:8])) + cases * np.log(p[:8] / (50 + p[:8]))
        return np.append(own, stats.binom.logpmf(positive, 200, p[8:]))

    def information(p):
        return np.append(1 / (p[:8] + 0.02 * p[:8] ** 2), 200 / (p[8:] * (1 - p[8:])))

    dense = Dense(np.zeros(2), np.diag([0.3**2, 0.5**2]), predict, log, information)
    result = fit(scenario, tmp_path / "out")
    check(result, dense, near=0.2)
    assert "skipped, not read as 0 (cases.csv, line 6)" in " ".join(result.warnings)
    draws, rows = dense.draws(2000), result.tables["observations"]
    assert rows["line"].tolist() == [2, 3, 4, 5, 7, 8, 9, 10, 2, 3, 4]
    assert rows["mean"] == pytest.approx(predict(draws).mean(axis=0), rel=0.02)
    last = solved(draws)[0][..., -1]
    for end, share in (("lower", 0.05), ("upper", 0.95)):
        error = result.regions[f"humans_mean_{end}"][-3:] - np.quantile(last, share, axis=0)
        assert np.abs(error / last.std(axis=0)).max() < 0.5


def test_a_model_of_ones_own_whose_output_uses_an_unknown(tmp_path):
    """u = 1 - 1 / R0, and nothing but the test's sensitivity depends on `sought`."""
    x, examined, positive = np.array([10.0, 50, 90]), 300, np.array([60, 130, 160])
    csv(tmp_path / "surveys.csv", x=x, examined=[examined] * 3, positive=positive)
    terms = {"transmission": "0.1 * (1.5 + x / 50) * exp(level) * I * (1 - I)"}
    model = femal.ModelOptions(
        "custom",
        compartments={"I": terms | {"reactions": "-0.1 * I"}},
        outputs={"seen": "I / (1 + exp(-1.5 - sought))"},
    )
    scenario = femal.Scenario(
        femal.Interval([0, 100], cells=10),
        femal.Time(1),
        model=model,
        unknowns={"level": femal.Unknown(sd=0.1), "sought": femal.Unknown(sd=0.5)},
        observations=[femal.Surveys(tmp_path / "surveys.csv", of="seen", dispersion=0)],
        fit=femal.Fit(draws=100, method="normal"),
    )

    def predict(theta):
        return (1 - np.exp(-theta[:, :1]) / (1.5 + x / 50)) * special.expit(1.5 + theta[:, 1:])

    dense = Dense(
        np.zeros(2),
        np.diag([0.1**2, 0.5**2]),
        predict,
        lambda p: stats.binom.logpmf(positive, examined, p),
        lambda p: examined / (p * (1 - p)),
    )
    result = fit(scenario)
    check(result, dense)
    # Each draw's output needs its own `sought`, which trades off with its state.
    width = (along(result, "seen_upper") - along(result, "seen_lower"))[[1, 5, 9]]
    lower, upper = np.quantile(predict(dense.draws()), [0.05, 0.95], axis=0)
    assert width == pytest.approx(upper - lower, rel=0.3)  # 50 pairs of draws give 12%


def test_the_closed_form_is_a_steady_state():
    u, m = prevalence(0.7), 0.7
    assert (m * 0.15 * 0.15 * u / (0.15 * u + 0.1) + 1e-4) * (1 - u) == pytest.approx(0.05 * u)


def test_intervals_hold_the_truth_of_data_from_the_prior(tmp_path):
    script = runpy.run_path(ROOT / "scripts/calibration.py")
    held = [script["trial"](seed, tmp_path, draws=20) for seed in range(8)]
    # Of 16 independent numbers, 11 or more are held 99.7% of the time.
    assert sum(each["level"] + each["tilt"] for each in held) >= 11
    for name in ("habitat", "prevalence"):
        assert 0.78 < np.mean([each[name] for each in held]) < 0.98


def test_fine_detail_is_not_taken_for_noise(tmp_path):
    """This field has an sd of 1.4 and a range of 25 km. Noise fits its surveys nearly as well."""
    trial = runpy.run_path(ROOT / "scripts/calibration.py")["trial"]
    held = trial(17, tmp_path, design="surveys-learnt")
    assert held["habitat.sd"] and held["dispersion"]
    assert min(held["habitat"], held["prevalence"]) > 0.75
