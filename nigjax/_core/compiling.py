"""What the compiler is at work on, for a display of progress to say."""

import threading

_by_thread: dict[int, str] = {}


def begin(purpose: str) -> None:
    _by_thread[threading.get_ident()] = purpose


def end() -> None:
    _by_thread.pop(threading.get_ident(), None)


def purposes() -> list[str]:
    return list(dict.fromkeys(_by_thread.copy().values()))
