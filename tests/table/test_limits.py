import pytest

from dprobgd.table.limits import _cgroup_limits, _slurm_limits

VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/memory.max": "700\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
}
VERSION_1 = {
    "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/slurm/job_1\n",
    "sys/fs/cgroup/memory/slurm/job_1/memory.limit_in_bytes": "700\n",
    "sys/fs/cgroup/memory/other/memory.limit_in_bytes": "1\n",
}
# A container sees its own group at the root, whatever the host calls it.
CONTAINER = {
    "proc/self/cgroup": "4:memory:/docker/abc\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "700\n",
}


@pytest.mark.parametrize("files", [VERSION_2, VERSION_1, CONTAINER, {}])
def test_the_limit_of_a_control_group_is_found(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(_cgroup_limits(tmp_path)) == ([700] if files else [])


@pytest.mark.parametrize(
    ("environment", "megabytes"),
    [
        ({"SLURM_MEM_PER_NODE": "4000"}, [4000]),
        ({"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "3"}, [1500]),
        ({"SLURM_MEM_PER_CPU": "500", "SLURM_MEM_PER_NODE": "lots"}, []),
    ],
)
def test_the_memory_of_a_slurm_job_is_found(environment, megabytes):
    assert list(_slurm_limits(environment)) == [each * 2**20 for each in megabytes]
