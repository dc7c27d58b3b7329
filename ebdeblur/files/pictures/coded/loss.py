"""Whether a coder discarded detail, where its header does not say."""

import numpy as np

_TILE, _TILES_A_SIDE = 128, 4
_LOSSLESS_SPREAD = 0.75  # the best lossless coders beat JPEG 2000's by less than this on a noisy picture


def too_small_to_be_lossless(samples: np.ndarray, stored_bytes: int) -> bool:
    """Whether the file has clearly fewer bytes than lossless JPEG 2000 takes for tiles spread over it."""
    import imagecodecs

    if samples.dtype.kind != "u" or samples.itemsize > 2:
        return False
    tops, lefts = (
        np.linspace(0, max(side - _TILE, 0), min(-(-side // _TILE), _TILES_A_SIDE), dtype=int)
        for side in samples.shape[:2]
    )
    tiles = np.vstack([np.hstack([samples[y : y + _TILE, x : x + _TILE] for x in lefts]) for y in tops])
    lossless = len(imagecodecs.jpeg2k_encode(np.ascontiguousarray(tiles), codecformat="j2k", reversible=True))
    return stored_bytes / samples.size < _LOSSLESS_SPREAD * lossless / tiles.size


def webp_is_lossy(data: bytes) -> bool:
    """By the name of the first chunk that holds pixels, in the file or in its first frame."""
    at = 12
    while (name := data[at : at + 4]) not in (b"VP8 ", b"VP8L", b""):
        length = int.from_bytes(data[at + 4 : at + 8], "little")
        at += 24 if name == b"ANMF" else 8 + length + length % 2
    return name == b"VP8 "
