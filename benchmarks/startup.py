"""The whole process at 512×512, as ratios within one run: ``python -m benchmarks.startup``."""

import compileall
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import ebdeblur
from benchmarks.timing import SAMPLES, race, seconds, show

PICTURE, BLUR = SAMPLES / "camera_defocus.png", "disk:radius=4"
_WIENER_SCRIPT = """
import sys, imageio.v3 as iio, numpy as np
from skimage.restoration import unsupervised_wiener
picture, psf, output = sys.argv[1:]
restored = unsupervised_wiener(iio.imread(picture) / 255, np.load(psf), rng=0)[0]
iio.imwrite(output, (restored.clip(0, 1) * 255).round().astype(np.uint8))
"""


def whole_process(folder: Path) -> None:
    psf, output = folder / "psf.npy", folder / "out.png"
    np.save(psf, ebdeblur.blur_kernel(BLUR))
    compileall.compile_dir(Path(ebdeblur.__file__).parent, quiet=1)  # as installing does
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}  # empty, as after installing

    def python(*arguments: object) -> None:
        subprocess.run([sys.executable, *map(str, arguments)], check=True, env=environment)

    restore = partial(python, "-m", "ebdeblur", "restore", PICTURE, "-o", output, "--quiet", "--overwrite")
    first = seconds(restore)
    known, bare, theirs = race(
        partial(restore, "--psf", psf), restore, partial(python, "-c", _WIENER_SCRIPT, PICTURE, psf, output)
    )
    detail = f"{known:.2f} s, {theirs:.2f} s"
    show("the command with a PSF / an unsupervised_wiener script", known / theirs, "<= 0.75", detail)
    show("the command with no options / that script", bare / theirs, "<= 1.05", f"{bare:.2f} s")
    show("its first run / a later one", first / bare, "<= 4", f"{first:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        whole_process(Path(scratch))
