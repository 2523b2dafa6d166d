from pathlib import Path

import pytest

from femal import stack

stack.load()


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("other people's meshes and maps are not beside this checkout")
    return folder
