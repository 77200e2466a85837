"""What has been read or picked of each slide's sample, kept so that learning need not repeat it.

Anything here can be made again with the same result, so dropping it only costs time. It goes with
its source, and stays in this process when the source is sent to a worker.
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
    """The largest of the others make room, so spectra go before the peaks picked from them."""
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
