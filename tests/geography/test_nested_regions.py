from itertools import permutations

import numpy as np
import pytest
import shapely

from femal.geography.repair import repaired


@pytest.mark.parametrize(
    ("boxes", "areas"),
    [
        # A province, and the three districts that fill it.
        ([(0, 0, 100, 100), (0, 0, 30, 100), (30, 0, 62, 100), (62, 0, 100, 100)], [0, 30, 32, 38]),
        # Three levels, one inside the other, and a neighbour that overlaps the largest.
        (
            [(0, 0, 100, 100), (2, 2, 98, 98), (5, 5, 95, 95), (99, 0, 130, 100)],
            [6.84, 11.16, 81, 31],
        ),
    ],
)
def test_the_smaller_region_gets_its_land_in_any_order(boxes, areas):
    shapes = shapely.box(*np.transpose(boxes))
    for order in map(list, permutations(range(4))):
        land = repaired(shapes[order], [], lambda p: np.full(len(p), 10.0), lambda *_: None)
        found = np.bincount(land.regions, shapely.area(land.polygons), 4)
        assert found == pytest.approx(100 * np.array(areas)[order])
