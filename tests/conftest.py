import gc
import os
from pathlib import Path

import pytest

from femal import stack

stack.load()
# Tests, and the commands that they start, really mesh, and leave the user's cache alone.
os.environ["FEMAL_MESH_CACHE_MB"] = "0"


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("other people's meshes and maps are not beside this checkout")
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    slow = set(Path(__file__).with_name("slow.txt").read_text().splitlines())
    for item in items:
        name = item.nodeid.removeprefix("tests/")
        if {name, name.partition("[")[0], name.partition("::")[0]} & slow:
            item.add_marker("slow")


def pytest_collection_finish():
    gc.freeze()  # or each full collection searches every library that the tests import
