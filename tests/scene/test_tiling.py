import itertools
import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ebdeblur.numerics.fourier import fast_length, filling_length
from ebdeblur.scene.tiling import Footprint, _thrifty_edges, tiling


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


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(st.integers(8, 90), st.integers(2, 12)), min_size=2, max_size=3), st.floats(0.05, 2)
)
def test_in_any_rank_tiles_fit_their_room_and_their_shares_sum_to_one(axes, share):
    frame, overlap = zip(*axes, strict=True)
    footprint = Footprint(overlap, tuple(margin // 2 for margin in overlap), math.prod)
    smallest = math.prod(min(4 * margin, length) for length, margin in axes)
    room = max(share * math.prod(frame), smallest)
    total = np.full((*frame, 2), np.nan)
    for tile in tiling(frame, [()], footprint, room=room):
        assert math.prod(tile.shape) <= 1.5 * room
        total[tile.core] = tile.blended(
            np.ones((*tile.shape, 2))[tile.inner], lambda tile=tile: total[tile.core]
        )
    np.testing.assert_allclose(total, 1)
