"""A cache of each slide's sampled spectra and their peaks, which the steps that learn share.

Anything here can be made again with the same result, so dropping it only costs time. An entry is
freed with its source, and is not sent along when the source goes to a worker.
"""

import threading
from typing import Any
from weakref import WeakKeyDictionary

MOST_BYTES = 2**26  # of all slides together

_kept: WeakKeyDictionary[Any, dict[str, tuple[int, Any]]] = WeakKeyDictionary()
_lock = threading.Lock()


def get(source: object, key: str) -> Any:
    """None if it is not kept."""
    with _lock:
        return _kept.get(source, {}).get(key, (0, None))[1]


def put(source: object, key: str, value: object, size: int) -> None:
    """To make room, the largest entries are dropped first: spectra before their peak lists."""
    if size > MOST_BYTES:
        return
    with _lock:
        _kept.setdefault(source, {}).pop(key, None)
        others = [(own[name][0], own, name) for own in _kept.values() for name in own]
        others.sort(key=lambda other: other[0])
        excess = size + sum(other[0] for other in others) - MOST_BYTES
        while excess > 0:
            freed, own, name = others.pop()
            del own[name]
            excess -= freed
        _kept[source][key] = size, value


def clear() -> None:
    with _lock:
        _kept.clear()
