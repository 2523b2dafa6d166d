"""The conda environment installs femal without its dependencies, so it must list them all."""

import re
import tomllib

from support import ROOT

ON_CONDA = {"gmsh": "python-gmsh", "matplotlib": "matplotlib-base"}


def test_the_conda_environment_has_every_dependency_with_its_lowest_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = set(re.findall(r"^ +- (\S+)", (ROOT / "docker/environment.yml").read_text(), re.M))
    wanted = {f"python{project['requires-python']}"}
    for requirement in project["dependencies"]:
        name, lowest = re.match(r"([\w-]+)>=([\d.]+)", requirement.lower()).groups()
        is_dolfinx = name.startswith("dolfinx")
        wanted.add(
            f"fenics-dolfinx={lowest}" if is_dolfinx else f"{ON_CONDA.get(name, name)}>={lowest}"
        )
    assert wanted <= listed
