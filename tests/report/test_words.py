import io

import numpy as np
import pytest
from PIL import Image

import femal
from femal.report import curves, pictures, style, words


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (1e8, "people", "100 million"),
        (28_449_000, "people", "28.4 million"),
        (999_700, "people", "1 million"),
        (-12_345.4, "people", "-12,345"),
        (2.5e9, "", "2.5 billion"),
        (1e-9, "people", "almost 0"),
        (0.04213, "share", "4.21%"),
        (3.2e-101, "", "3.2×10⁻¹⁰¹"),
        (np.nan, "", "–"),
    ],
)
def test_numbers_in_words(value, unit, text):
    assert words.number(value, unit) == text


def test_figures_have_words_and_dates_on_their_axes(country):
    with style.styled():
        infected = curves.time_series(femal.SavedRun(country[0]), "humans").axes[1]
        people = [label.get_text() for label in infected.get_yticklabels()]
    assert "40 million" in people and not infected.yaxis.get_major_formatter().get_offset()
    days = {label.get_text(): label.get_position()[0] for label in infected.get_xticklabels()}
    assert days["Mar"] == 29  # from 1 February 2024


def test_pictures_are_reduced_to_fit():
    noise, saved = np.random.default_rng(0).integers(0, 255, (200, 200, 3), np.uint8), io.BytesIO()
    Image.fromarray(noise).save(saved, "PNG")
    images = {"a.gif": b"x" * 90_000, "b.png": saved.getvalue(), "c.png": saved.getvalue()}
    kept, scale = pictures.fitted(images, 100_000)
    assert list(kept) == ["b.png", "c.png"] and sum(map(len, kept.values())) <= 75_000
    assert Image.open(io.BytesIO(kept["b.png"])).width == round(200 * scale) < 200
