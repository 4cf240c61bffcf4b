import psutil
import pytest

from sm_fdx._base import memory

MB = 10**6
GROUPS = {
    "v2": ("0::/", {"memory.max": 90, "memory.current": 80}, "anon 7\ninactive_file {}\n"),
    "v2 job": (
        "0::/slurm/job/step",
        {"slurm/job/memory.max": 90, "slurm/job/memory.current": 80},
        "inactive_file {}\n",
    ),
    "v1": (
        "5:cpu:/\n4:memory:/docker/abc",
        {"memory/memory.limit_in_bytes": 90, "memory/memory.usage_in_bytes": 80},
        "inactive_file 1\ntotal_inactive_file {}\n",
    ),
}


@pytest.mark.parametrize(("membership", "sizes", "stat"), GROUPS.values(), ids=GROUPS)
def test_a_container_has_its_limit_less_what_it_cannot_give_back(
    tmp_path, monkeypatch, membership, sizes, stat
):
    (tmp_path / "own").write_text(membership)
    (tmp_path / "memory.max").write_text("max\n")
    for name, size in sizes.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{size * MB}\n")
        (tmp_path / name).with_name("memory.stat").write_text(stat.format(20 * MB))
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "own")
    assert memory.available_bytes() == 30 * MB
    with pytest.raises(memory.TooLargeError, match="the job needs"):
        memory.require_memory(70 * MB, "the job", "")


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="no limit on address space")
def test_a_limit_on_address_space_counts_what_is_mapped(monkeypatch):
    limit = psutil.Process().memory_info().vms + 50 * MB
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (limit, limit))
    assert memory.available_bytes() == pytest.approx(50 * MB, abs=10 * MB)
