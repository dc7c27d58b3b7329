"""What the tests of the file formats share."""

import numpy as np

from ebdeblur.files import read_picture, write_picture
from ebdeblur.files.lazy.reading import read_lazily


def noise(shape, dtype="uint8"):
    random = np.random.default_rng(0)
    if np.dtype(dtype).kind == "f":
        return random.uniform(-50, 40000, shape).astype(dtype)
    return random.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def copy_through(source, name, **options):
    """Read `source`, and write its pixels beside it as the floats that a restoration returns."""
    picture = read_picture(source)
    floats = picture.pixels.astype(np.result_type(picture.pixels.dtype, np.float32))
    output = source.with_name(name)
    return output, write_picture(output, floats, picture, **options)


def assert_lazy_as_whole(path, series=None):
    lazy, whole = read_lazily(path, 0, series=series), read_picture(path, series=series)
    assert not isinstance(lazy.pixels, np.ndarray)
    for field in ("axes", "voxel", "optics", "channel_names", "saturation", "notes"):
        assert getattr(lazy, field) == getattr(whole, field), field
    for key in ((), np.s_[-1, 1:, ::2]):
        np.testing.assert_array_equal(lazy.pixels[key], whole.pixels[key], strict=True)
        assert whole.weight is lazy.weight is None or np.array_equal(lazy.weight[key], whole.weight[key])
    return lazy
