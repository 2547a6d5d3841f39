"""Counts the worker's instructions with callgrind. A busy machine does not change the count."""

import re
import subprocess
from collections.abc import Iterator

from .memory import BUILD
from .results import Failed, Figure, Result

MIXES: dict[str, list[str]] = {"worker": [], "worker-ims": ["-i"]}


def count(name: str) -> Figure:
    profile = BUILD / f"callgrind.{name}"
    # Valgrind has no AVX-512. Small tables take as many instructions, and fill far sooner.
    vector, messages = subprocess.run(
        ["valgrind", "--quiet", "--tool=callgrind", f"--callgrind-out-file={profile}",
         "--branch-sim=yes", "--instr-atstart=no", "--collect-atstart=no",
         "--toggle-collect=run_chunk*", str(BUILD / "bench/bench-worker"), "-b", "2000",
         "-c", "5000", *MIXES[name]],
        input="count\n", text=True, check=True, stdout=subprocess.PIPE).stdout.split()
    totals = re.search(r"^totals: (\d+) (\d+) (\d+)", profile.read_text(), re.MULTILINE)
    if not totals:
        raise Failed(f"{profile} has counted nothing")
    instructions, branches, misses = (int(total) / int(messages) for total in totals.groups())
    return Figure("instructions", f"{name}, {vector}: {instructions:,.0f} a message, with "
                                  f"{branches:,.0f} branches and {misses:.0f} simulated misses")


def instructions() -> Iterator[Result]:
    return map(count, MIXES)
