"""Running out of memory, on a machine whose files are made up."""

import numpy as np
import pytest

import s2sad
from s2sad import free_memory

MB = 2**20


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))

    monkeypatch.setattr(free_memory, "ROOT", tmp_path)
    write({"proc/meminfo": "MemAvailable: 1024000 kB\nSwapFree: 1024 kB\n"})
    return write


def test_a_machine(machine):
    assert free_memory.free_bytes() == 1001 * MB


def test_a_group_above_the_process(machine):
    top = "sys/fs/cgroup/jobs"
    machine({"proc/self/cgroup": "0::/jobs/one\n", f"{top}/one/memory.max": "max\n"})
    machine({f"{top}/memory.max": 500 * MB, f"{top}/memory.current": 300 * MB})
    machine({f"{top}/memory.stat": f"anon 5\ninactive_file {30 * MB}\nactive_file {MB}\n"})
    assert free_memory.free_bytes() == 231 * MB


def test_an_older_container_that_sees_its_group_as_the_top(machine):
    top = "sys/fs/cgroup/memory"
    machine(
        {"proc/self/cgroup": "5:cpu:/\n4:memory:/docker/1\n", f"{top}/memory.stat": "total_inactive_file 0"}
    )
    machine({f"{top}/memory.limit_in_bytes": 500 * MB, f"{top}/memory.usage_in_bytes": 100 * MB})
    assert free_memory.free_bytes() == 400 * MB


def long_run(x, steps):
    for _ in range(steps):
        x = np.sin(x + np.cos(x))
    return x.sum()


def dispatched(x, steps):
    return long_run(x * eval("1"), steps)


@pytest.mark.skipif(not free_memory.resident_bytes(), reason="only Linux ends a process for its memory")
@pytest.mark.parametrize(
    ("f", "backend"), [(long_run, "python"), (dispatched, "python"), (long_run, "native")]
)
def test_a_trace_that_does_not_fit_is_refused(machine, f, backend):
    machine({"proc/meminfo": "MemAvailable: 1000 kB\nSwapFree: 0 kB\n"})
    gradient, x = s2sad.grad(f, backend=backend), np.ones(20_000)
    with pytest.raises(s2sad.DifferentiationError, match="Memory ran out") as refusal:
        gradient(x, 4000)
    assert isinstance(refusal.value, MemoryError)
    assert "memory=" in str(refusal.value)
    assert np.allclose(gradient(x, 1), np.cos(1 + np.cos(1)) * (1 - np.sin(1)))
