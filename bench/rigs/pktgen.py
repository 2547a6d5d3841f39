"""Pktgen replays the mix into sipweir, and then into testpmd in its place."""

import os
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from . import memory
from .lab import CPUS, NODE_MAC, Lab, new_lab, stop, wait_for
from .results import Failed, Ratio, Result

ROUNDS = 2
SAMPLES = 3
SENT = {"forwarded", "response-forwarded", "too-large"}
# A frame that Pktgen has no room for is not counted as sent, by either program.
RIGHT = SENT | {"from-kernel", "tx-full"}


@dataclass
class Rig:
    binary: Path
    ports: list[str] | None  # the PCI addresses of Pktgen's port and of the node's

    def device(self, lab: Lab, host: str) -> str:
        if self.ports:
            return self.ports[host == "node"]
        return (f"net_memif0,socket={lab.folder}/memif,socket-abstract=no,"
                + (f"role=server,mac={NODE_MAC}" if host == "node" else "role=client"))

    def eal(self, lab: Lab, host: str, megabytes: int) -> list[str]:
        """The main thread, which only takes commands, is on the peer's CPU."""
        port = ["-a"] if self.ports else ["--no-huge", "--no-pci", "--vdev"]
        return ["--lcores", f"0@{CPUS['peer']},1@{CPUS[host]}", "-m", str(megabytes), "--no-shconf",
                "--no-telemetry", "--file-prefix", host, *port, self.device(lab, host)]

    def sample(self, lab: Lab, sent: Callable[[], int]) -> list[float]:
        """The rates at which the node sends while Pktgen runs."""
        terminal = os.openpty()  # Pktgen does not start without one
        for end in terminal:
            lab.stack.callback(os.close, end)
        pktgen = lab.start("peer", self.binary, *self.eal(lab, "peer", 4096), "--", "-P", "-m",
                           "1.0", "-s", "0:mix.pcap", "-f", Path(__file__).parents[1] / "mix.pkt",
                           stdin=terminal[1])
        lab.wait_until_up("peer", pktgen, lambda: sent() > 1000000)
        # Its screen and its timer spin, and would halve what it can send.
        for thread in Path(f"/proc/{pktgen.pid}/task").iterdir():
            if "worker" not in (thread / "comm").read_text():
                os.sched_setscheduler(int(thread.name), os.SCHED_IDLE, os.sched_param(0))
        counts = []
        for _ in range(SAMPLES + 1):
            time.sleep(1)
            counts.append((sent(), time.monotonic()))
        pktgen.kill()
        pktgen.wait()
        return [(b - a) / (end - start) for (a, start), (b, end) in zip(counts, counts[1:])]

    def sipweir(self, lab: Lab) -> list[float]:
        def sent() -> int:
            counts: dict[str, int] = lab.ctl("stats")["verdicts"]
            if wrong := {name for name, count in counts.items() if count} - RIGHT:
                raise Failed(f"sipweir's verdicts on the mix include {wrong}")
            return sum(counts[name] for name in SENT)

        node = lab.start_sipweir()
        rates = self.sample(lab, sent)
        stop(node)
        # The next run begins with no calls too.
        (lab.folder / "state/calls.db").unlink()
        return rates

    def testpmd(self, lab: Lab) -> list[float]:
        def sent() -> int:
            def counts() -> list[str]:
                return re.findall(r"TX-packets: (\d+)\s", lab.log("node"))

            before = len(counts())
            print("show port stats 0", file=node.stdin, flush=True)
            wait_for("testpmd", lambda: len(counts()) > before, 20)
            return int(counts()[-1])

        node = lab.start("node", "stdbuf", "-oL", "dpdk-testpmd", *self.eal(lab, "node", 512), "--",
                         "-i", "-a", "--forward-mode=macswap", "--total-num-mbufs=8192")
        sent()
        rates = self.sample(lab, sent)
        stop(node)
        return rates

    def run(self) -> Iterator[Result]:
        with new_lab() as lab:
            with memory.start() as worker:
                worker.ask(f"write {lab.folder}/mix.pcap")
            lab.configure({side: {"device": self.device(lab, "node"), "vlan": vlan}
                           for side, vlan in (("access", 100), ("core", 101))},
                          **{"busy-poll": True})
            lab.bind_phones(1000000)
            ours, theirs = [], []
            for _ in range(ROUNDS):
                ours += self.sipweir(lab)
                theirs += self.testpmd(lab)
            yield Ratio("pktgen", ours, theirs, "testpmd macswap")
