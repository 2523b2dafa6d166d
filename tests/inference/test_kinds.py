"""A kind of observation that femal does not have needs only its own class."""

from dataclasses import dataclass

import numpy as np
import pytest
from fits import csv, fit, line
from scipy import optimize

import femal
from femal.readers.counts import read_counts
from femal.scenario.observations import KINDS
from femal.scenario.observations.kind import AtSites
from femal.scenario.observations.likelihoods import NegativeBinomial


@dataclass(frozen=True)
class Sightings(AtSites):
    sightings: str
    rate: str

    _file_key, _formula_key, _observed_name = "sightings", "rate", "sightings"

    def _counts(self, sheet, warn):
        sheet, (hours, seen) = read_counts(sheet, ["hours", "seen"], warn)
        return sheet, {"hours": hours, "observed": seen}

    def _exposure(self, counts):
        return counts["hours"]

    def _likelihood(self, counts):
        return NegativeBinomial(counts["observed"])


def test_each_row_keeps_its_own_exposure_when_others_are_left_out(tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, "sightings", Sightings)
    # The first site is outside the domain, and the third has no count.
    path = csv(
        tmp_path / "seen.csv", x=[900, 20, 40, 80], hours=[7, 2, 9, 5], seen=[1, 30, "", 110]
    )
    scenario = line(
        tmp_path,
        unknowns={"level": femal.Unknown(mean=2, sd=1)},
        parameters={"mosquitoes_per_human": 1},
        observations=[Sightings(str(path), "exp(level) * (1 + x / 100)", dispersion=0.0)],
    )
    result = fit(scenario)
    assert result.tables["observations"]["hours"].tolist() == [2, 5]
    # At the mode, the Poisson score balances the pull of the prior.
    mode = optimize.brentq(lambda u: 140 - (2 * 1.2 + 5 * 1.8) * np.exp(u) - (u - 2), 0, 5)
    assert result.tables["unknowns"]["mean"][0] == pytest.approx(mode, abs=0.01)
