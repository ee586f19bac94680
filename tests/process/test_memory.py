import psutil
import pytest

import pp_wdro
from pp_wdro.runtime import machine

MB = 1_000_000


@pytest.mark.parametrize(
    ("own", "files", "room"),
    [
        ("0::/", {"memory.max": 90 * MB}, 90),
        (
            "0::/batch/job",
            {
                "batch/job/memory.max": "max",
                "batch/memory.max": 90 * MB,
                "batch/memory.current": 70 * MB,
                "batch/memory.stat": f"anon {40 * MB}\ninactive_file {20 * MB}\nactive_file {10 * MB}",
            },
            50,
        ),
        (
            "4:memory:/docker/unseen\n1:cpu:/",
            {
                "memory/memory.limit_in_bytes": 90 * MB,
                "memory/memory.usage_in_bytes": 70 * MB,
                "memory/memory.stat": f"total_inactive_file {5 * MB}\ntotal_active_file 0",
            },
            25,
        ),
    ],
    ids=["container", "batch job", "version 1"],
)
def test_a_cgroup_leaves_its_limit_less_what_is_in_use(tmp_path, monkeypatch, own, files, room):
    for name, content in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    assert machine.available_bytes() == room * MB


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="no ulimits here")
@pytest.mark.parametrize(("kind", "counted"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_ulimit_leaves_what_is_not_mapped_yet(kind, counted):
    process, kind = psutil.Process(), getattr(psutil, kind)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), counted) + 300 * MB, before[1]))
    try:
        with pytest.raises(pp_wdro.InputError, match=r"about 0\.4 GB of memory, and 0\.3 GB is free"):
            machine.require_memory(400 * MB, "This", "")
    finally:
        process.rlimit(kind, before)


def run_out(*arguments, **keywords):
    raise MemoryError("Unable to allocate 9 GiB")


@pytest.mark.parametrize("place", ["pandapower.rundcpp", "highspy.Highs.addRows"])
def test_running_out_of_memory_is_a_clear_error(monkeypatch, place):
    net = pp_wdro.networks.rts24()
    net.OPF_converged = True
    monkeypatch.setattr(place, run_out)
    with pytest.raises(pp_wdro.InputError, match=r"needs more memory .*9 GiB"):
        pp_wdro.run_scdispatch(net)
    assert not net.OPF_converged
    with pytest.raises(pp_wdro.InputError, match="needs more memory"):
        pp_wdro.compare(net, run_out)
