import os

import pytest
from loky.backend import context

from bayestsm.inference.threads import cores, one_core


@pytest.mark.parametrize(("quota", "expected"), [(3, 3), (64, 16)])
def test_the_cores_are_those_that_a_container_allows(quota, expected, monkeypatch):
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 32)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(context, "_cpu_count_cgroup", lambda _: quota)
    assert cores() == expected
    with one_core():
        assert cores() == 1
