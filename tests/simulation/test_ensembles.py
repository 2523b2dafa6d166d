"""`--fitted` and `--draws`: other commands over a fit's posterior."""

import html
import re
from dataclasses import replace

import fits
import islands
import numpy as np
import pytest
from fits import along, fit, line, prevalence
from support import command, python, write

import femal
from femal.report import comparisons
from femal.report.html import Page

NETS = femal.Intervention(start=0, coverage="0.8 * (x < 50)", multiply={"biting_rate": 0.5})


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A scenario, the folder of its fit, and that posterior by dense matrices."""
    folder = tmp_path_factory.mktemp("fitted")
    dense = fits.dense_line(*fits.surveyed(folder))
    scenario = femal.load(fits.written(folder), {"parameters.population": 100})
    return scenario, fit(scenario, folder / "fit").folder, dense


def solved(job, scenario, folder, output=None, **options):
    return job(scenario, output, fitted=folder, progress=False, **options)


def test_fitted_gives_every_command_the_mode(fitted):
    scenario, folder, dense = fitted
    state = solved(femal.steady, scenario, folder)
    assert along(state, "humans") == pytest.approx(fits.on_the_line(dense.mode), abs=0.003)
    m = np.exp(dense.mode[0] + dense.mode[1] * (fits.X / 50 - 1) + dense.mode[2:])
    local = along(solved(femal.r0, scenario, folder), "local_r0")
    assert local == pytest.approx(4.5 * m, rel=0.01)
    assert "starts with no infection" in " ".join(solved(femal.run, scenario, folder).warnings)


def test_steady_states_and_r0_over_the_posterior(fitted):
    scenario, folder, dense = fitted
    theta = dense.draws()
    m = np.exp(theta[:, :1] + theta[:, 1:2] * (fits.X / 50 - 1) + theta[:, 2:])
    state = solved(femal.steady, scenario, folder, draws=60)
    u = prevalence(m)
    # A quantile of 30 mirrored pairs has an error of 0.25 sd, and the mean has far less.
    assert np.abs((along(state, "humans") - u.mean(axis=0)) / u.std(axis=0)).max() < 0.15
    for end, share in (("lower", 0.05), ("upper", 0.95)):
        error = (along(state, f"humans_{end}") - np.quantile(u, share, axis=0)) / u.std(axis=0)
        assert np.abs(error).mean() < 0.4
    assert state.findings["endemic_share"] == 1

    found = solved(femal.r0, scenario, folder, draws=20)
    r0 = 4.5 * m.max(axis=1)  # nothing moves
    assert found.findings["r0"] == pytest.approx(r0.mean(), abs=0.5 * r0.std())
    assert found.findings["r0_lower"] == pytest.approx(np.quantile(r0, 0.05), abs=r0.std())
    assert found.findings["r0_upper"] == pytest.approx(np.quantile(r0, 0.95), abs=1.5 * r0.std())


def test_two_policies_share_their_draws_on_any_ranks(fitted, tmp_path):
    scenario, folder, _ = fitted
    scenario, how = replace(scenario, initial_from=folder), {"draws": 3, "seed": 7}
    none = solved(femal.run, scenario, folder, tmp_path / "none", **how)
    rows = none.tables["draws"]
    assert "only 3 draws" in " ".join(none.warnings)
    # Each draw starts from its own steady state, and so stays there.
    states = solved(femal.steady, scenario, folder, **how).tables["draws"]
    assert np.ptp(states["humans_min"]) > 1e-3
    for name in ("humans_mean", "humans_min"):
        assert rows[name] == pytest.approx(states[name], rel=1e-4)
    assert rows["new_infections"] == pytest.approx(1.5 * states["infected_people"], rel=1e-4)
    other = solved(femal.steady, scenario, folder, draws=3, seed=8).tables["draws"]
    assert np.abs(other["humans_min"] - states["humans_min"]).max() > 1e-3

    # These nets jump at x = 50, so the policy has other quadrature points than the fit.
    nets = solved(femal.run, replace(scenario, interventions=[NETS]), folder, **how)
    policy = 'intervention=[{start=0, coverage="0.8 * (x < 50)", multiply={biting_rate=0.5}}]'
    settings = [policy, "parameters.population=100", f"initial.from={folder}"]
    words = ["--fitted", folder, "--draws", 3, "--seed", 7, "-o", tmp_path / "nets"]
    command("run", scenario.source, *words, *(f"--set={s}" for s in settings), ranks=2, timeout=40)
    two = femal.SavedRun(tmp_path / "nets")
    for name, column in nets.tables["draws"].items():
        assert name == "region" or two.table("draws")[name] == pytest.approx(column, rel=1e-4)
    for name in ("humans", "humans_lower", "humans_upper"):
        assert two.field(name) == pytest.approx(along(nets, name), rel=1e-4)
        assert two.field(name)[12:] == pytest.approx(along(none, name)[12:], rel=1e-4)
        assert (two.field(name)[:9] < 0.95 * along(none, name)[:9]).all()


def test_infections_averted_by_district(tmp_path, monkeypatch):
    monkeypatch.setattr(comparisons, "png", lambda figure: b"")
    fits.csv(tmp_path / "surveys.csv", x=[1, 10.5, 22], examined=[40] * 3, positive=[12, 20, 15])
    scenario = line(
        tmp_path,
        field=False,
        domain=islands.mesh(tmp_path, cells=1),
        parameters={"population": 1e5},
        time=femal.Time(3),
    )
    folder = fit(scenario, tmp_path / "fit").folder
    scenario = replace(scenario, initial_from=folder)
    stop = femal.Intervention(start=0, regions=["2"], multiply={"mosquitoes_per_human": 0})
    policy = replace(scenario, interventions=[stop])
    none = solved(femal.run, scenario, folder, tmp_path / "none", draws=4)
    solved(femal.run, policy, folder, tmp_path / "stop", draws=4)
    solved(femal.run, policy, folder, tmp_path / "other", draws=4, seed=1)

    def averted(other):
        whole = Page("")  # the runs' own sections take long to draw
        comparisons.comparison(whole, {n: femal.SavedRun(tmp_path / n) for n in ("none", other)})
        page = whole.html()
        cells = re.search(r"<tr><td>2</td>(.*?)</tr>", page)[1]
        text = html.unescape(re.sub("<.*?>", "", cells.partition("</td>")[0])).replace(",", "")
        return [float(number) for number in re.findall(r"[\d.]+", text)], page

    # All but the imported infections are averted, in each draw.
    rows = none.tables["draws"]
    own = {name: column[rows["region"] == "2"] for name, column in rows.items()}
    expected = own["new_infections"] - 3e-4 * (1e5 - own["infected_people"])
    assert averted("stop")[0] == pytest.approx(
        [expected.mean(), expected.min(), expected.max()], rel=1e-3
    )
    numbers, page = averted("other")
    assert len(numbers) == 1 and "not have the same fit, seed and draws" in page


def test_what_cannot_be_drawn_is_refused(fitted, tmp_path):
    scenario, folder, _ = fitted
    coarser = replace(scenario, domain=femal.Interval([0, 100], cells=10))
    more = replace(scenario, unknowns={**scenario.unknowns, "other": femal.Unknown()})
    latent = replace(
        scenario, initial_from=folder, parameters={**scenario.parameters, "human_latency": 9}
    )
    for changed, options, message in [
        (scenario, {"fitted": None}, "needs --fitted"),
        (scenario, {"resume": True}, "cannot go with --resume"),
        (scenario, {"draws": 1}, "--draws"),
        (coarser, {}, "another mesh"),
        (more, {}, "unknowns.other: is not in the fit"),
        (latent, {}, "has the compartments"),
    ]:
        with pytest.raises(femal.InputError, match=message):
            femal.run(changed, tmp_path / "out", **{"fitted": folder, "draws": 2} | options)


def test_two_ranks_fit_numbers_alone_and_fail_together(tmp_path):
    fits.surveyed(tmp_path)
    fits.csv(tmp_path / "bad.csv", x=[5], examined=[3], positive=[4])
    script = f"""
import sys
sys.path.append({str(fits.__file__.removesuffix("fits.py"))!r})
from dataclasses import replace
from pathlib import Path
import femal, fits
scenario = fits.line(Path.cwd(), field=False)
mode = float(fits.fit(scenario, "fit").tables["unknowns"]["mean"][0])
from mpi4py import MPI
for job in (femal.r0, femal.steady):
    both, alone = (
        job(scenario, fitted="fit", draws=3, comm=comm).summary for comm in (None, MPI.COMM_SELF)
    )
    assert all(abs(both[name] - alone[name]).max() < 1e-5 for name in alone)
# Of two mirrored draws, exactly one makes this negative.
negative = scenario.parameters | {{"human_diffusion": f"level - {{mode}} + 1e-9"}}
for job in (
    lambda: femal.steady(replace(scenario, parameters=negative), "out", fitted="fit", draws=2),
    lambda: fits.fit(replace(scenario, observations=[femal.Surveys("bad.csv")])),
):
    try:
        job()
    except femal.InputError as error:
        print(error)
"""
    said = python(write(tmp_path, script, "script.py"), ranks=2, cwd=tmp_path, timeout=40).stdout
    assert said.count("human_diffusion") == said.count("(in draw") == said.count("line 2") == 2
