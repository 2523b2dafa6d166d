import numpy as np
from scipy import ndimage

from femal.readers.windows import bilinear


def test_bilinear_values_are_scipys():
    random = np.random.default_rng(0)
    image = random.normal(size=(5, 7))
    at = np.hstack([random.uniform(-1, 8, (2, 20_000)), np.indices(image.shape).reshape(2, -1)])
    expected = ndimage.map_coordinates(image, at, order=1, mode="nearest")
    np.testing.assert_allclose(bilinear(image, at), expected, rtol=0, atol=1e-14)
