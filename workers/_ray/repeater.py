"""Publishing a run's progress at a steady rate, however short or long its rounds are."""

import threading
from collections.abc import Callable

_SECONDS = 1.0


class Repeater:
    """Calls `publish` every second from a thread of its own, and a last time when closed."""

    def __init__(self, publish: Callable[[], None]) -> None:
        self._publish = publish
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._repeat, name="tadist progress", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._publish()

    def _repeat(self) -> None:
        while not self._closed.wait(_SECONDS):
            self._publish()
