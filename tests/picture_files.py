"""What the tests of the file formats share."""

import numpy as np

from ebdeblur.files import read_picture, write_picture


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
