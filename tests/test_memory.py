"""The memory that a job may use, from mock trees of control groups."""

import pytest
from mpi4py import MPI

import femal
from femal import cgroups, memory

V2 = "30 23 0:26 {root} {top} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "33 32 0:30 / {top}-cpu rw - cgroup cgroup rw,cpu\n"
    "36 32 0:33 {root} {top} rw,relatime - cgroup cgroup rw,blkio,memory\n"
    "42 32 0:39 / {top}-unified rw - cgroup2 cgroup2 rw\n"
)
IN_V1 = "5:cpu:/other\n4:blkio,memory:{}\n0::/\n"
OLD, NEW = "memory.limit_in_bytes", "memory.max"


@pytest.fixture
def mock(tmp_path, monkeypatch):
    def limits(groups, mounts, tree, root="/"):
        top = tmp_path / "control groups"
        (tmp_path / "cgroup").write_text(groups)
        place = str(top).replace(" ", r"\040")
        (tmp_path / "mountinfo").write_text(mounts.format(root=root, top=place))
        for name, content in tree.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{content}\n")
        return sorted(cgroups.memory_limits().values())

    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    return limits


def test_version_2_has_the_limits_of_all_groups_above_and_no_others(mock):
    tree = {"slurm": 900, "slurm/job": 500, "slurm/job/task": "max", "slurm/other": 1, "..": 2}
    files = {f"{group}/{NEW}": size for group, size in tree.items()}
    assert mock("0::/slurm/job/task\n", V2, files) == [500, 900]


def test_version_1_beside_an_empty_version_2(mock):
    tree = {f"job/{OLD}": 500, f"job/task/{OLD}": 700, f"other/{OLD}": 1}
    assert mock(IN_V1.format("/job/task"), V1, tree) == [500, 700]
    assert mock(IN_V1.format("/job/task"), V1, {"job/memory.use_hierarchy": 0}) == [700]


def test_a_container_mounts_only_its_own_branch(mock):
    tree = {OLD: 800, "memory.stat": "rss 1\nhierarchical_memory_limit 600", f"in/{OLD}": 700}
    assert mock(IN_V1.format("/docker/a/in"), V1, tree, root="/docker/a") == [600, 700]
    assert mock(IN_V1.format("/docker/b"), V1, tree, root="/docker/a") == []


def test_a_namespace_of_groups_and_a_system_with_none(mock):
    assert cgroups.memory_limits() == {}
    assert mock("0::/\n", V2, {NEW: 300}) == [300]
    assert mock("0::/../outside\n", V2, {f"../outside/{NEW}": 5}) == []


@pytest.mark.parametrize(
    ("by_rank", "expected"),
    [
        ([{"a": 64}] * 4, 64),
        ([{"a": 64}] * 2 + [{"b": 64}] * 2, 128),
        ([{"a": 64}] * 2 + [{"b": 16}] * 2, 32),  # half of the mesh is on the small host
        ([{"a": 60}] * 3 + [{"b": 60}], 80),
        ([{"a": 64, "job": 40, task: 4} for task in range(4)], 16),
        ([{"a": 64, "job": 10, task: 4} for task in range(4)], 10),
    ],
)
def test_each_rank_takes_an_equal_part(by_rank, expected):
    assert memory.usable(by_rank) == expected


def test_a_jobs_limit_refuses_a_mesh(mock):
    mock("0::/job/step\n", V2, {f"job/{NEW}": 2 * 10**8, f"job/step/{NEW}": "max"})
    memory.refuse_too_large(MPI.COMM_SELF, 1, 1.9e8, "domain")
    with pytest.raises(femal.InputError, match=r"there are 0\.2 GB"):
        femal.run(femal.Scenario(femal.Interval([0, 1], 10**6), femal.Time(1)))
