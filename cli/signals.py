"""Ctrl-C, SIGTERM and a closed terminal all end a command in the same orderly way."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
# A repeat within this time is ignored: it would cut short the stopping of the workers.
_GRACE_SECONDS = 5.0
_received: list[tuple[int, float]] = []


def _interrupt(number: int, frame: FrameType | None) -> None:
    now = time.monotonic()
    if _received and now - _received[-1][1] < _GRACE_SECONDS:
        return
    _received.append((number, now))
    raise KeyboardInterrupt


@contextmanager
def as_interrupts() -> Iterator[None]:
    before = {number: signal.getsignal(number) for number in _SIGNALS}
    _received.clear()
    for number, handler in before.items():
        under_nohup = number.name == "SIGHUP" and handler == signal.SIG_IGN
        if not under_nohup:
            signal.signal(number, _interrupt)
    try:
        yield
    finally:
        if not _received:
            for number, handler in before.items():
                signal.signal(number, handler)


def received() -> bool:
    return bool(_received)


def check() -> None:
    """Raise again an interrupt that a finalizer or a callback from C swallowed."""
    if _received:
        raise KeyboardInterrupt


def exit_status() -> int:
    return 128 + (_received[0][0] if _received else signal.SIGINT)
