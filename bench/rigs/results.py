"""What a rig reports, and how its repeats are taken."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median


@dataclass
class Ratio:
    """Two rates, a second, as they were at each turn of one run."""

    name: str
    ours: Sequence[float]
    theirs: Sequence[float]
    against: str

    @property
    def sipweir(self) -> float:
        return median(self.ours)

    @property
    def baseline(self) -> float:
        return median(self.theirs)

    @property
    def at_each_turn(self) -> list[float]:
        return [ours / theirs for ours, theirs in zip(self.ours, self.theirs) if theirs]


@dataclass
class Figure:
    """One that has no baseline."""

    name: str
    text: str


Result = Ratio | Figure


class Failed(Exception):
    """What came out was wrong, or a program did not start."""


def in_turns(repeats: int, *measures: Callable[[], float]) -> list[Sequence[float]]:
    """The repeats of each. They take turns, so that a busy moment of the machine hits all."""
    return list(zip(*([measure() for measure in measures] for _ in range(repeats))))


def interleave(repeats: int, *measures: Callable[[], float]) -> list[float]:
    """The median of each."""
    return [median(column) for column in in_turns(repeats, *measures)]
