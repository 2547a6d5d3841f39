"""The rigs on in-memory ports, which bench-worker plays."""

import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .results import Failed, Figure, Ratio, Result, in_turns, interleave

BUILD = Path(__file__).resolve().parents[2] / "build"
REPEATS = 15
SHAPES = ["headers", "folds", "vias", "params", "routes", "tags", "sdp", "media", "codecs", "body"]


class Worker:
    def __init__(self, process: "subprocess.Popen[str]") -> None:
        self.process = process
        self.vector = self.ask("")

    def ask(self, command: str) -> str:
        assert self.process.stdin and self.process.stdout
        if command:
            print(command, file=self.process.stdin, flush=True)
        if not (answer := self.process.stdout.readline().strip()):
            raise Failed(f"bench-worker ended at '{command}'")
        return answer

    def rate(self, command: str) -> Callable[[], float]:
        return lambda: float(self.ask(command))


@contextmanager
def start(*options: str) -> Iterator[Worker]:
    with subprocess.Popen([BUILD / "bench/bench-worker", *options], text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        yield Worker(process)


def against_osip(name: str, vectors: list[str], *options: str) -> Iterator[Result]:
    seen: set[str] = set()
    for vector in vectors:
        with start("-v", vector, *options) as one:
            if one.vector in seen:
                continue
            ours, osip = in_turns(REPEATS, one.rate("mix"), one.rate("osip"))
            yield Ratio(f"{name}-{one.vector}" if seen else name, ours, osip,
                        f"libosip2 only parsing; {one.vector}, {one.ask('size')} bytes a message")
            seen.add(one.vector)


def worker() -> Iterator[Result]:
    return against_osip("worker", ["avx512", "avx2", "portable"])


def worker_ims() -> Iterator[Result]:
    return against_osip("worker-ims", ["avx512", "avx2"], "-i")


def scale() -> Iterator[Result]:
    with start("-b", "4000000", "-c", "1500000") as full, \
            start("-b", "400000", "-c", "150000") as tenth:
        large, small = in_turns(3 * REPEATS, full.rate("mix"), tenth.rate("mix"))
        yield Ratio("scale", large, small, "a tenth of 4M bindings and 1.5M calls")
        yield Figure("memory", "{} bytes a binding, {} a call".format(*full.ask("memory").split()))


def workers() -> Iterator[Result]:
    with start() as one, start("-w", "2") as two, start("-w", "2", "-1") as trunk:
        alone, both, spread = in_turns(3 * REPEATS, *(w.rate("mix") for w in (one, two, trunk)))
        yield Ratio("two-workers", both, alone, "one worker; a call's messages on both queues")
        yield Ratio("one-trunk", spread, alone, "one worker; all on one queue, and spread")


def cliffs() -> Iterator[Result]:
    with start() as one:
        [usual] = interleave(REPEATS, one.rate("mix"))
    with start("-b", "1000", "-c", "100") as one:
        for shape in SHAPES:
            # The first is about the largest that is forwarded. The others get 513.
            fits, full, middle, large = interleave(
                5, *(one.rate(f"{shape} {size}") for size in (1150, 1472, 8000, 64000)))
            yield Ratio(f"all-{shape}", [min(fits, full)], [usual],
                        f"the mix; a byte of 64,000 costs {middle / large / 8:.1f}x one of 8,000")
