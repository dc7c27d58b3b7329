import itertools

from hypothesis import given, settings
from hypothesis import strategies as st

from ebdeblur.driver.tiling import _thrifty_edges
from ebdeblur.numerics.fourier import fast_length, filling_length


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 20_000), st.integers(1, 120))
def test_the_inner_tiles_fill_fast_grids_and_none_is_a_sliver_or_a_giant(length, kernel):
    overlap, rim = kernel + 24, kernel + 7
    edges = _thrifty_edges(length, 640, overlap, rim)
    cores = [stop - start for start, stop in itertools.pairwise(edges)]
    assert (edges[0], edges[-1]) == (0, length)
    assert min(length, 250) <= min(cores) <= max(cores) <= 720 + overlap
    assert all(fast_length(core + 2 * overlap + rim) == core + 2 * overlap + rim for core in cores[1:-1])


def test_the_greatest_fast_length():
    assert [filling_length(n) for n in (1, 7, 272, 288)] == [1, 6, 270, 288]
