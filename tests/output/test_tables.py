import numpy as np
import pytest

import femal
from femal.output.tables import read_columns, read_table, write_table

NAMES = ["plain", ' a, "b" ', "two\nlines", "#1", "=1+1", "", "東京\u2028", "007"]


@pytest.mark.parametrize("last", [np.inf, None])
def test_names_and_numbers_come_back_as_they_were_written(tmp_path, last):
    values = [1 / 3, 1e-300, -2.0, np.nan, 0.0, 5e-324, 1e22, last]
    rows = [{"region": n, "quantity": v} for n, v in zip(NAMES, values, strict=True)]
    write_table(path := tmp_path / "table.csv", ["region", "quantity"], rows)
    with path.open("a") as file:
        file.write("cut short,1")
    columns = read_columns(path)
    assert columns["region"].tolist() == NAMES == [row["region"] for row in read_table(path)[1]]
    np.testing.assert_array_equal(columns["quantity"], np.array(values, float))


def test_a_first_column_of_quantities_is_text(tmp_path):
    (path := tmp_path / "convergence.csv").write_text("quantity,value\nhumans_mean,0.5\n")
    assert read_table(path)[1] == [{"quantity": "humans_mean", "value": 0.5}]
    for damaged in ("", "time,value\n1,2,3\n", "time,value\n1,two\n"):
        path.write_text(damaged)
        with pytest.raises(femal.InputError, match="not as the run wrote it"):
            read_columns(path)
