"""Our matrices are small, and a threaded sum would make the pixels depend on the number of cores."""

from contextlib import AbstractContextManager
from typing import Any

import scipy.special  # noqa: F401  (SciPy has its own BLAS, and the controller sees only what is loaded)
from threadpoolctl import ThreadpoolController

_LIBRARIES = ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    return _LIBRARIES.limit(limits=1, user_api="blas")
