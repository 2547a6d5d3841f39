"""Results as a table, and as a plot."""

import subprocess
from pathlib import Path

from .results import Figure, Ratio, Result

HEADING = f"{'RIG':18}{'SIPWEIR/s':>11}{'BASELINE/s':>12}{'RATIO':>8}{'RANGE':>16}  BASELINE"
PLOTTED = ["worker", "worker-avx2", "worker-ims", "worker-ims-avx2", "veth", "pktgen", "register"]
SCRIPT = """
set terminal svg size 720,320 background 'white' font 'sans,12'
set style data histogram; set style histogram gap 1; set style fill solid; set border 3
set tics nomirror; set grid ytics; set logscale y; set yrange [1e3:*]; set key above
set ylabel 'A second, on one core'; set format y '%.0s%c'
plot $rates using 2:xtic(1) title 'sipweir' lc '#1f6fb2', '' using 3 title 'baseline' lc '#b0b0b0'
"""


def row(result: Result) -> str:
    if isinstance(result, Figure):
        return f"{result.name:18}{result.text}"
    turns = result.at_each_turn
    span = f"{min(turns):.2f} to {max(turns):.2f}" if len(turns) > 1 else ""
    return (f"{result.name:18}{result.sipweir:11,.0f}{result.baseline:12,.0f}"
            f"{result.sipweir / result.baseline:7.2f}x{span:>16}  {result.against}")


def plot(ratios: list[Ratio], file: Path) -> None:
    rates = "".join(f"{r.name} {r.sipweir} {r.baseline}\n" for r in ratios if r.name in PLOTTED)
    file.write_bytes(subprocess.check_output(["gnuplot"],
                                             input=f"$rates << END\n{rates}END{SCRIPT}".encode()))
