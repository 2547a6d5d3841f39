"""The rigs of a node in trouble: overloaded, and crashed."""

import csv
import json
import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from .lab import CPUS, Lab, new_lab, wait_for
from .memory import BUILD
from .results import Failed, Figure, Ratio, Result
from .veth import connect_phone, play, start_registrar

SCENARIOS = Path(__file__).parents[2] / "scripts/scenarios"
TURNS = 5
SECONDS = 4
# After a flood, so that what it left is not charged to the peak. It outlasts a transaction.
REST = 3
USERS = {"register": 100000, "message": 1000}


def start_calls(lab: Lab, *words: object) -> "subprocess.Popen[str]":
    return lab.start("peer", "sipp", "-sf", SCENARIOS / "caller.xml", "-i", "192.0.2.10",
                     "-p", 5070, "192.0.2.1", "-s", "bob", "-nostdin", "-buff_size", 4 << 20,
                     *words)


def start_callee(lab: Lab) -> None:
    lab.ip("peer", "address add 198.51.100.10/24 dev core")
    lab.start("peer", "sipp", "-sf", SCENARIOS / "callee.xml", "-i", "198.51.100.10", "-p", 5060,
              "-nostdin", "-buff_size", 4 << 20)
    wait_for("SIPp", lambda: ":5060" in lab.run("peer", "ss", "-lun"))


def megabytes(lab: Lab) -> float:
    status = lab.ctl("status")
    return sum(int(Path(f"/proc/{status[part]['pid']}/statm").read_text().split()[1])
               for part in ("control", "dataplane")) * os.sysconf("SC_PAGE_SIZE") / 1e6


@contextmanager
def slowed(pid: int) -> Iterator[None]:
    """Lets the process run for 4 ms in each 32."""
    over = threading.Event()

    def switch() -> None:
        while not over.wait(0.004):
            os.kill(pid, signal.SIGSTOP)
            time.sleep(0.028)
            os.kill(pid, signal.SIGCONT)

    thread = threading.Thread(target=switch)
    thread.start()
    try:
        # An ordinary thread waits behind the process it is to stop, and longer under some loads.
        try:
            os.sched_setscheduler(thread.native_id or 0, os.SCHED_FIFO, os.sched_param(1))
        except PermissionError:
            raise Failed("it needs real-time priority, which is not allowed here") from None
        yield
    finally:
        over.set()
        thread.join()


def overload_with(kind: str) -> Iterator[Result]:
    def take_turn() -> tuple[float, float, float]:
        # A slowed control is silent for long. A second window of requests would overload it.
        peak = play(lab, kind, SECONDS, USERS[kind], 0, 4)["rate"]
        flood = json.loads(
            lab.run("peer", BUILD / "bench/bench-peer", kind, SECONDS, USERS[kind], 10 * peak))
        memory.append(megabytes(lab))
        # The phone stays, at one request a second, to take the deliveries that it is still owed.
        lab.run("peer", BUILD / "bench/bench-peer", kind, REST, USERS[kind], 1)
        return peak, flood["rate"], flood["sent"] / SECONDS

    memory: list[float] = []
    with new_lab() as lab:
        connect_phone(lab)
        start_registrar(lab, USERS[kind], timers={"transaction": 2}, workers=CPUS["peer"])
        start_callee(lab)
        play(lab, "register", 2, USERS[kind], 0)
        # The peer shares its CPU with the worker, and could not offer ten times a whole core's.
        lab.stack.enter_context(slowed(lab.ctl("status")["control"]["pid"]))
        calls = start_calls(lab, "-r", 100, "-m", 100 * TURNS * (2 * SECONDS + REST), "-d", 500,
                            "-recv_timeout", 5000, "-trace_stat", "-stf", "calls.csv")
        peaks, floods, offers = zip(*(take_turn() for _ in range(TURNS)))
        peak, flooded, offered = median(peaks), median(floods), median(offers)
        before, after = memory[TURNS // 2], memory[-1]
        calls.wait()
        with open(lab.folder / "calls.csv") as file:
            totals = list(csv.DictReader(file, delimiter=";"))[-1]
        yield Ratio(f"{kind}-flood", floods, peaks,
                    f"its own peak; {offered / peak:.1f} times that was offered")
        yield Figure("", f"{before:.0f} MB, then {after:.0f} MB; {totals['SuccessfulCall(C)']} of "
                         f"{totals['TotalCallCreated']} calls meanwhile, with "
                         f"{totals['Retransmissions(C)']} retransmissions")
        lost = int(totals["Retransmissions(C)"]) + int(totals["FailedCall(C)"])
        if flooded < 0.8 * peak or after > 1.1 * before or lost:
            raise Failed("it has lost throughput, memory or a message of a call")


def overload() -> Iterator[Result]:
    for kind in USERS:
        yield from overload_with(kind)


def restart() -> Iterator[Result]:
    bindings, calls = 1000000, 20000

    def serves() -> bool:
        # By the log, since asking would take time from what is timed.
        return lab.log("node").count("serving, with") > len(gaps) + 1

    with new_lab() as lab:
        connect_phone(lab)
        lab.configure({})
        lab.bind_phones(bindings)
        control = lab.start_sipweir().pid
        for task in Path(f"/proc/{control}/task").iterdir():
            os.sched_setaffinity(int(task.name), CPUS.values())
        start_callee(lab)
        caller = start_calls(lab, "-r", 4000, "-m", calls, "-l", calls, "-d", 600000)
        wait_for("the calls", lambda: lab.ctl("tunnels")[0]["confirmed"] == 80 * calls)
        caller.kill()
        gaps: list[float] = []
        for _ in range(3):
            os.kill(lab.ctl("status")["dataplane"]["pid"], signal.SIGKILL)
            began = time.monotonic()
            wait_for("a dataplane", serves)
            gaps.append(time.monotonic() - began)
            state = lab.ctl("status")["dataplane"]
            if (state["users"], state["calls"]) != (bindings, calls):
                raise Failed(f"the new dataplane lacks something: {state}")
    yield Figure("restart", f"at most {max(gaps):.2f} s from kill -9 until it serves "
                            f"{bindings:,} bindings and {calls:,} calls")
    if max(gaps) >= 2:
        raise Failed("that is over 2 s")
