import threading

import pytest

from ebdeblur.threads import shared_map


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_results_come_in_order(threads):
    with shared_map(threads) as each:
        assert list(each(pow, range(40), [2] * 50)) == [n * n for n in range(40)]
        assert list(each(abs, [])) == []


def test_the_caller_is_one_of_the_threads():
    together = threading.Barrier(3, timeout=20)

    def meet(_):
        together.wait()
        return threading.get_ident()

    with shared_map(3) as each:
        assert threading.get_ident() in set(each(meet, range(3)))


@pytest.mark.parametrize("bad", range(4))
def test_a_failure_on_any_thread_is_raised(bad):
    with shared_map(2) as each, pytest.raises(ZeroDivisionError):
        list(each(lambda n: 1 / (n - bad), range(4)))
