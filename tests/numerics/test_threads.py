"""The limit on BLAS threads, when runs in several threads overlap."""

import threadpoolctl

from rayrcd.numerics.arrays import one_thread


def counts():
    return {
        pool["num_threads"]
        for pool in threadpoolctl.threadpool_info()
        if pool["prefix"] == "libscipy_openblas"
    }


def test_the_limit_holds_until_the_last_run_ends():
    import scipy.linalg  # noqa: F401

    with threadpoolctl.threadpool_limits(2):
        first, second = one_thread(), one_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}
