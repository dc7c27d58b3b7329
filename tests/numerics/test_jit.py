"""The compile cache is only a cache."""

import errno

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from ebdeblur.numerics.jit import kernel


def double(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel(double)(2) == 4
    return tmp_path


def hits(argument):
    compiled = kernel(double)
    assert compiled(argument) == 2 * argument
    return sum(compiled.stats.cache_hits.values())


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda data: b""),
        ("*.nbc", lambda data: data[:100]),
        ("*.nbc", lambda data: data[:300] + bytes(200) + data[500:]),
    ],
)
def test_a_damaged_cache_is_a_miss_and_then_heals(cache, pattern, damage):
    (path,) = cache.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert [hits(3), hits(3)] == [0, 1]


def test_a_full_disk_and_the_stale_code_that_it_leaves_behind(cache, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    next(cache.rglob("*.nbi")).unlink()  # the next index then names the file that holds the code for integers
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert [hits(0.25), hits(0.25)] == [0, 0]
