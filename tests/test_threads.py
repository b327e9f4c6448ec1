import loky.backend.context

from bmem.threads import available_cores


def test_default_cores_respect_a_containers_quota(monkeypatch):
    monkeypatch.setattr(loky.backend.context, "_cpu_count_cgroup", lambda cores: 1)
    assert available_cores() == 1
