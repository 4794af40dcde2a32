"""What a race is, and how it is timed and judged."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from http.client import HTTPConnection
from typing import Any

import numpy as np

Work = Callable[[], Any]

# A lap is one run of each side. Taking turns keeps a machine's changing speed out of the ratio.
LEAST_LAPS, MOST_LAPS, SECONDS = 5, 200, 3.0


def prices(answer: Any) -> list[float]:
    return [result["price"] for result in answer["results"]]


@dataclass(kw_only=True)
class Race:
    route: str
    request: dict[str, Any]
    peers: dict[str, Work]
    truth: Any
    accuracy: float
    """The largest absolute miss allowed."""
    peer_accuracy: float | None = None
    """A looser one, where both sides must use the same grid."""
    target: float = 10
    """How many times faster the service must be."""
    read: Callable[[Any], Any] = prices

    def miss(self, found: Any) -> float:
        return float(np.abs(np.subtract(found, self.truth)).max())

    def rival(self) -> str:
        """The fastest of the peers that are accurate enough."""
        allowed = self.peer_accuracy or self.accuracy
        fit = [name for name, work in self.peers.items() if self.miss(work()) <= allowed]
        if not fit:
            raise RuntimeError(f"no peer comes within {allowed}")
        return min(fit, key=lambda name: min(seconds(self.peers[name]) for _ in range(3)))

    def run(self, server: HTTPConnection) -> tuple[bool, str]:
        """Whether the target was met, and a line that says how."""
        rival, body = self.rival(), json.dumps(self.request).encode()

        def ask() -> bytes:
            server.request("POST", f"/v1/{self.route}", body, {"content-type": "application/json"})
            reply = server.getresponse()
            text = reply.read()
            if reply.status != 200:
                raise RuntimeError(f"sklar answered {reply.status}: {text.decode()}")
            return text

        miss, end = self.miss(self.read(json.loads(ask()))), time.monotonic() + SECONDS
        laps: list[tuple[float, float]] = []
        while len(laps) < LEAST_LAPS or (len(laps) < MOST_LAPS and time.monotonic() < end):
            laps.append((seconds(self.peers[rival]), min(seconds(ask), seconds(ask))))
        theirs, ours = np.min(laps, axis=0)
        line = (
            f"{rival} {1e3 * theirs:.1f} ms; sklar {1e3 * ours:.2f} ms, off by {miss:.1e}; "
            f"{theirs / ours:.1f} times faster (target {self.target:g})"
        )
        return bool(miss <= self.accuracy and theirs >= self.target * ours), line


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
