"""Sds, ranges and dispersions settle on surveys like real ones: 65 villages in five clusters."""

import numpy as np
import pytest
from fits import RATES, csv, fit
from scipy import spatial, special

import femal


def villages(seed):
    """A logistic field with noise, which is not quite what the model assumes."""
    random = np.random.default_rng(seed)
    centres = np.c_[np.linspace(30, 270, 5) + random.normal(0, 8, 5), random.uniform(12, 28, 5)]
    places = centres.repeat(13, 0) + random.normal(0, random.uniform(3, 10), (65, 2))
    places = places.clip(0.5, [299.5, 39.5])
    scaled = np.maximum(
        8**0.5 * spatial.distance.cdist(places, places) / random.uniform(15, 80), 1e-9
    )
    root = np.linalg.cholesky(scaled * special.k1(scaled) + 1e-8 * np.eye(65))
    field = root @ random.standard_normal(65)
    logits = random.uniform(-2, 0.5) + random.uniform(0.3, 1.3) * field
    logits += random.uniform(0, 0.6) * random.standard_normal(65)
    return *places.T, random.binomial(30, special.expit(logits))


@pytest.mark.parametrize("first", range(0, 50, 10))
def test_a_fit_converges(tmp_path, first):
    rates = RATES | {"recovery_rate": 0.005, "importation_rate": 1e-5}
    for x, y, positive in map(villages, range(first, first + 10)):
        table = csv(tmp_path / "villages.csv", x=x, y=y, examined=[30] * 65, positive=positive)
        result = fit(
            femal.Scenario(
                femal.Rectangle([[0, 0], [300, 40]], [45, 6]),
                femal.Time(365),
                parameters=rates | {"mosquitoes_per_human": "exp(level + habitat)"},
                unknowns={
                    "level": femal.Unknown(mean=-2),
                    "habitat": femal.Unknown(sd=0.4, range=50),
                },
                observations=[femal.Surveys(table)],
                fit=femal.Fit(draws=20, method="normal"),
            )
        )
        fitted = result.tables["observations"]["mean"].mean()
        assert fitted == pytest.approx(positive.mean() / 30, abs=0.04)
