"""A carrier's table of numbers: how long it takes to reload, and what it costs a worker."""

import random
import time
from collections.abc import Iterator

from . import memory
from .lab import new_lab
from .results import Failed, Figure, Ratio, Result, in_turns, interleave

PREFIXES = 100000


def prefixes() -> Iterator[Result]:
    with memory.start("-p", str(PREFIXES)) as table, memory.start() as plain:
        many, one = in_turns(3 * memory.REPEATS, table.rate("mix"), plain.rate("mix"))
        yield Ratio("prefixes", many, one, f"one route, against {PREFIXES:,} prefixes to a trunk")

    with new_lab() as lab:
        def reload() -> float:
            began = time.monotonic()
            if not lab.ctl("reload"):
                raise Failed(f"the reload was refused:\n{lab.log('node')}")
            return time.monotonic() - began

        numbers = random.Random(164).sample(range(10**8), PREFIXES)
        (lab.folder / "routes.csv").write_text("match,prefix,strip,prepend,trunk\n" + "".join(
            f"example.com,00{number},2,+,t\n" for number in numbers))
        lab.connect()
        lab.configure({}, **{"routes-file": "routes.csv",
                             "trunks": [{"name": "t", "servers": "sip:198.51.100.10"}]})
        lab.start_sipweir()
        [seconds] = interleave(5, reload)
        yield Figure("reload", f"{seconds:.2f} s with {PREFIXES:,} prefixes in CSV")
