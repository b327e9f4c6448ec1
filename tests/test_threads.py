import loky.backend.context
from threadpoolctl import threadpool_limits

from bmem import threads
from bmem.threads import core_count


def test_default_cores_respect_a_containers_quota(monkeypatch):
    monkeypatch.setattr(loky.backend.context, "_cpu_count_cgroup", lambda cores: 1)
    assert core_count() == 1


def test_overlapping_users_leave_the_blas_threads_as_they_were():
    def counts():
        return {
            library["num_threads"]
            for library in threads._controller().select(user_api="blas").info()
        }

    with threadpool_limits(2, "blas"):
        first, second = threads.one_blas_thread(), threads.one_blas_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}
