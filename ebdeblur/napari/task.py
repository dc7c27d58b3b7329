"""Work on a thread of its own, which the interface looks in on and may cancel."""

import threading
from collections.abc import Callable

from ebdeblur import Cancelled
from ebdeblur.napari.session import Progress, Restoration


class Task:
    """A thread of Python's, because those of Qt's pool have too small a stack on macOS for Numba's compiler."""

    def __init__(self, work: Callable[[Progress], Restoration]) -> None:
        self.news: tuple[str, int, int | None] = ("starting", 0, None)
        self.result: Restoration | None = None  # both stay None if it was cancelled
        self.error: Exception | None = None
        self._cancelled = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(work,), name="ebdeblur", daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def cancelled(self) -> bool:
        return self._cancelled.is_set()

    def cancel(self) -> None:
        self._cancelled.set()

    def _run(self, work: Callable[[Progress], Restoration]) -> None:
        try:
            self.result = work(self._progress)
        except Cancelled:
            pass
        except Exception as error:
            self.error = error

    def _progress(self, stage: str, done: int, total: int | None) -> None:
        if self.cancelled:
            raise Cancelled
        self.news = (stage, done, total)
