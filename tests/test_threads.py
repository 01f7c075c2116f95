from threadpoolctl import threadpool_info, threadpool_limits

from vrnngp._support.threads import _libraries, one_blas_thread


def blas_threads():
    known = {library["filepath"] for library in _libraries().select(user_api="blas").info()}
    return {each["num_threads"] for each in threadpool_info() if each["filepath"] in known}


def test_blocks_that_overlap_restore_the_callers_threads():
    first, second = one_blas_thread(), one_blas_thread()
    _libraries()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert blas_threads() == {1}
        assert blas_threads() == {2}
