"""Fits near R0 = 1, beside long runs of an independent sampler on the same discrete problem."""

import json

import fits
import meshio
import numpy as np
import pytest
from fits import along, csv, fit, prevalence
from scipy import special, stats
from support import command, record

import femal
from femal.inference.hamiltonian import effective_sizes

X = np.linspace(0, 200, 41)
# R0 is 4.5 m, and so 1 at the level's mean.
LEVEL, SD, RANGE, PEOPLE = -1.5, 0.5, 40, 100
SCALED = np.sqrt(12) * np.abs(X[:, None] - X) / RANGE
ROOT = np.zeros((42, 42))
ROOT[0, 0], ROOT[1:, 1:] = 0.7, np.linalg.cholesky(SD**2 * (1 + SCALED) * np.exp(-SCALED))
TO_LOGS = ROOT[1:] + ROOT[0]


def trapezoid(first, last):
    weights = np.zeros(len(X))
    weights[first:last] += 2.5
    weights[first + 1 : last + 1] += 2.5
    return weights


def reference(weights, log, score, step, steps, paths=120, chains=150):
    """Plain Hamiltonian chains, side by side. The observations' means are `weights` @ u."""
    random = np.random.default_rng(0)

    def at(z):
        m = np.exp(LEVEL + z @ TO_LOGS.T)
        u = prevalence(m + 1e-20j * m)
        means = u.real @ weights.T
        force = (score(means) @ weights * u.imag * 1e20) @ TO_LOGS
        return log(means).sum(axis=1), force

    z, kept = 0.1 * random.standard_normal((chains, 42)), []
    for path in range(paths):
        heat = min(1.0, 10 ** (5 * (path / (0.25 * paths) - 1)))
        h = min(step / heat**0.5, 0.1) * random.uniform(0.3, 1.2, (chains, 1))
        now, force = at(z)
        y, v = z, random.standard_normal(z.shape)
        before = (y**2 + v**2).sum(axis=1) / 2 - heat * now
        with np.errstate(all="ignore"):
            for _ in range(steps):
                v = v + h / 2 * (heat * force - y)
                now, force = at(y := y + h * v)
                v = v + h / 2 * (heat * force - y)
            after = (y**2 + v**2).sum(axis=1) / 2 - heat * now
        z = np.where((np.log(random.random(chains)) < before - after)[:, None], y, z)
        kept += [z] * (path > 0.5 * paths)
    theta = np.vstack(kept) @ ROOT.T
    u = prevalence(np.exp(LEVEL + theta[:, :1] + theta[:, 1:]))
    return {
        "level": LEVEL + theta[:, :1],
        "habitat": theta[:, 1:],
        "humans": u,
        "infected_people": PEOPLE * u @ trapezoid(0, 40)[:, None],
    }


def scenario(folder, observations):
    """A line of four districts."""
    cells, tags = np.arange(40)[:, None] + [0, 1], [1 + np.arange(40) // 10]
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh = meshio.Mesh(np.outer(X, [1, 0, 0]), [("line", cells)], cell_data=data)
    mesh.write(folder / "line.msh", "gmsh22", binary=False)
    (folder / "scenario.toml").write_text(
        f"""
        domain.mesh = "line.msh"
        time.end = 365
        observations = [{observations}]
        unknowns.level = {{ mean = {LEVEL}, sd = 0.7 }}
        unknowns.habitat = {{ sd = {SD}, range = {RANGE}, learn = false }}
        [parameters]
        mosquitoes_per_human = "exp(level + habitat)"
        population = {PEOPLE}
        """
        + "\n".join(f"{name} = {value}" for name, value in fits.RATES.items())
    )
    return folder / "scenario.toml"


def errors(result, chain):
    """By quantity, the means' errors in sds and the widths' as ratios."""
    table, found = result.tables["unknowns"], {}
    ours = {"level": [table[part][:1] for part in ("mean", "lower", "upper")]}
    ends = "", "_lower", "_upper"
    ours |= {name: [along(result, name + end) for end in ends] for name in ("habitat", "humans")}
    ours["infected_people"] = [result.summary[f"infected_people{end}"] for end in ends]
    for name, (mean, lower, upper) in ours.items():
        width = np.diff(np.quantile(chain[name], [0.05, 0.95], axis=0), axis=0)[0]
        found[name] = (
            (mean - chain[name].mean(axis=0)) / chain[name].std(axis=0),
            (upper - lower) / width,
        )
    return found


def agrees(result, chain):
    for name, (means, widths) in errors(result, chain).items():
        assert np.abs(means).max() < 0.25, name
        # Where R0 is near 1, a node's upper end hangs on its few highest draws.
        assert (np.median(widths) if name == "humans" else widths) == pytest.approx(1, abs=0.25), (
            name
        )


def by_district(folder, counts=(6000, 900, 20_000, 4000)):
    counts = np.array(counts)
    csv(folder / "cases.csv", district=[1, 2, 3, 4], cases=counts)
    weights = PEOPLE * 365 * 0.05 * np.array([trapezoid(k, k + 10) for k in range(0, 40, 10)])
    table = '{ cases = "cases.csv", key = "district", column = "cases", dispersion = 0 }'
    likelihood = (lambda mean: counts * np.log(mean) - mean), (lambda mean: counts / mean - 1)
    return scenario(folder, table), weights, *likelihood


def mostly_zero(folder):
    nodes, positive = np.arange(1, 40, 2), np.zeros(20, int)
    positive[[3, 4, 13]] = 2, 9, 1
    csv(folder / "surveys.csv", x=X[nodes], examined=[50] * 20, positive=positive)
    return (
        scenario(folder, '{ surveys = "surveys.csv", dispersion = 0 }'),
        np.eye(41)[nodes],
        lambda p: positive * np.log(p) + (50 - positive) * np.log1p(-p),
        lambda p: positive / p - (50 - positive) / (1 - p),
    )


@pytest.fixture(scope="module")
def districts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("districts")
    path, *problem = by_district(folder)
    return path, fit(femal.load(path, {"fit.draws": 400}), folder / "fitted"), problem


def test_cases_by_district(districts):
    agrees(districts[1], reference(*districts[2], step=0.004, steps=250))


def test_surveys_that_are_mostly_zero(tmp_path):
    path, *problem = mostly_zero(tmp_path)
    agrees(fit(femal.load(path, {"fit.draws": 400})), reference(*problem, step=0.04, steps=40))


def test_an_ensemble_gives_the_cases_that_were_counted(districts):
    """They are the mean of a Poisson count, so their posterior is nearly its gamma."""
    path, result, _ = districts
    policy = femal.load(path, {"initial.from": str(result.folder)})
    found = femal.run(policy, fitted=result.folder, draws=100, progress=False).summary
    sd, (mean, lower, upper) = (
        30_900**0.5,
        (found[f"new_infections{e}"][-1] for e in ("", "_lower", "_upper")),
    )
    assert mean == pytest.approx(30_900, abs=0.35 * sd)
    assert upper - lower == pytest.approx(2 * fits.Z_95 * sd, rel=0.25)
    assert result.tables["observations"]["mean"] == pytest.approx(
        [6000, 900, 20_000, 4000], rel=0.01
    )


def test_draws_that_disagree_with_the_data_are_never_silent(tmp_path):
    normal = femal.load(by_district(tmp_path)[0], {"fit.method": "normal", "fit.draws": 20})
    result = fit(normal, tmp_path / "fitted")
    assert "do not agree with the data" in " ".join(result.warnings)
    ensemble = femal.steady(normal, fitted=result.folder, draws=2, progress=False)
    assert "do not agree with its data" in " ".join(ensemble.warnings)


def test_ranks_draw_alike_and_an_ensemble_says_when_it_runs_out(tmp_path):
    path = by_district(tmp_path, (900, 400, 2000, 700))[0]
    for ranks in (1, 2):
        command(
            "fit", path, "--set=fit.draws=20", "-o", tmp_path / str(ranks), ranks=ranks, timeout=900
        )
    one, two = (femal.SavedRun(tmp_path / name).table("unknowns") for name in "12")
    # Two chains, each worth 50 draws, may part ways by rounding.
    assert two["mean"] == pytest.approx(one["mean"], abs=0.7 * one["sd"][0])
    assert record(tmp_path / "2")["findings"]["chain_worth"] >= 50
    held = json.loads((tmp_path / "2/posterior.json").read_text())["count"]
    more = femal.steady(femal.load(path), fitted=tmp_path / "2", draws=held + 1, progress=False)
    assert "some are used again" in " ".join(more.warnings)
    assert 365 * 0.05 * more.summary["infected_people"][0] == pytest.approx(4000, abs=25)


def test_a_run_near_the_threshold(tmp_path):
    """One number, so the posterior is a quadrature. u' = (β - 0.1) u - β u² is logistic."""
    csv(tmp_path / "surveys.csv", x=[0.5], examined=[200], positive=[0])
    terms = {"transmission": "0.1 * exp(level) * u * (1 - u)", "reactions": "-0.1 * u"}
    result = fit(
        femal.Scenario(
            femal.Interval([0, 1], 2),
            femal.Time(60),
            model=femal.ModelOptions("custom", compartments={"u": terms}),
            initial={"u": 0.02},
            unknowns={"level": femal.Unknown(sd=1)},
            observations=[femal.Surveys(tmp_path / "surveys.csv", of="u", dispersion=0)],
            fit=femal.Fit(state="run", draws=150),
        )
    )
    level = np.linspace(-6, 2, 4000)
    beta = 0.1 * np.exp(level)
    grown = np.exp(60 * (beta - 0.1))
    u = 0.02 * grown / (1 + 0.02 * beta * (grown - 1) / (beta - 0.1))
    weights = np.exp(-(level**2) / 2) * (1 - u) ** 200
    for ours, values in ((result.tables["unknowns"]["mean"], level), (result.summary["u_mean"], u)):
        mean = np.average(values, weights=weights)
        sd = np.average((values - mean) ** 2, weights=weights) ** 0.5
        assert ours[-1] == pytest.approx(mean, abs=0.25 * sd)


def test_what_is_learnt_beside_weighted_draws_from_the_prior(tmp_path):
    random, nodes = np.random.default_rng(0), np.arange(2, 40, 5)
    positive = np.array([2, 5, 9, 8, 4, 3, 7, 10])
    csv(tmp_path / "surveys.csv", x=X[nodes], examined=[20] * 8, positive=positive)
    path = scenario(tmp_path, '{ surveys = "surveys.csv" }')
    result = fit(femal.load(path, {"unknowns.habitat.learn": True, "fit.draws": 200}))

    def prior(middle, spread, *limits):
        ends = np.log(np.divide(limits, middle)) / spread
        return middle * np.exp(spread * stats.truncnorm(*ends).rvs(1_500_000, random_state=random))

    drawn = {
        "level": random.normal(LEVEL, 0.7, 1_500_000),
        "habitat.sd": prior(SD, 1.5, SD / 1e3, SD * 1e3),
        "habitat.range": prior(RANGE, 1.5, 1.5 * 200 / 41, 600),
        "dispersion": prior(0.15, 5, 1e-5, 0.9),
    }
    weights = []
    for level, sd, range_, dispersion in np.split(np.array([*drawn.values()])[..., None], 30, 1):
        scaled = np.sqrt(12) * np.abs(X[nodes, None] - X[nodes]) / range_[..., None]
        roots = np.linalg.cholesky((1 + scaled) * np.exp(-scaled))
        field = np.einsum("nij,nj->ni", roots, random.standard_normal(roots.shape[:2]))
        u = prevalence(np.exp(np.clip(level + sd * field, -15, 15))).clip(1e-9, 1 - 1e-9)
        a, b = (1 / dispersion - 1) * np.array([u, 1 - u])
        logs = special.betaln(positive + a, 20 - positive + b) - special.betaln(a, b)
        weights.append(np.exp(logs.sum(axis=1)))
    weights, table = np.concatenate(weights), result.tables["unknowns"]
    assert weights.sum() ** 2 / (weights @ weights) > 2000
    for k, values in enumerate(drawn.values()):
        # The ends of a skewed interval are judged by the share that lies below them.
        below = [np.average(values < table[end][k], weights=weights) for end in ("lower", "upper")]
        assert below == pytest.approx([0.05, 0.95], abs=0.045)
        mean = np.average(values, weights=weights)
        sd = np.average((values - mean) ** 2, weights=weights) ** 0.5
        assert table["mean"][k] == pytest.approx(mean, abs=0.25 * sd)


def test_the_worth_of_an_autoregression():
    noise, series = np.random.default_rng(0).standard_normal((40_000, 2)), np.zeros((40_000, 2))
    for k in range(1, len(series)):
        series[k] = [0, 0.8] * series[k - 1] + noise[k]
    assert effective_sizes(series) == pytest.approx([40_000, 40_000 / 9], rel=0.15)
