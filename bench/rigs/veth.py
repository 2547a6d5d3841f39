"""The rigs of the real programs on veth links, beside Kamailio."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

from . import memory
from .lab import NETWORKS, PEER_MAC, Lab, new_lab, stop
from .results import Failed, Figure, Ratio, Result, in_turns, interleave

REPEATS = 5
SECONDS = 2
USERS = 100000


def start_kamailio(lab: Lab, script: str, megabytes: int = 512) -> None:
    for side, network in NETWORKS.items():
        lab.ip("node", f"address add {network}.1/24 dev veth-{side}")
        for host in (10, 254):
            lab.ip("node", f"neighbour add {network}.{host} lladdr {PEER_MAC} dev veth-{side}")
    lab.ip("node", "route add default via 192.0.2.254")
    process = lab.start("node", "kamailio", "-DD", "-E", "-x", "tlsf", "-X", "tlsf",
                        "-m", megabytes, "-Y", lab.folder,
                        "-f", Path(__file__).parents[1] / "kamailio" / script)
    lab.wait_until_up("node", process, lambda: "192.0.2.1:5060" in lab.run("node", "ss", "-lun"))


def play(lab: Lab, *words: object) -> dict[str, float]:
    figures: dict[str, float] = json.loads(
        lab.run("peer", memory.BUILD / "bench/bench-peer", *words))
    if figures["wrong"] or not figures["right"]:
        raise Failed(f"the wrong things came out: {figures}\n{lab.log('node')[-2000:]}")
    # The next run would take the late answers of this one for its own.
    time.sleep(1)
    return figures


def rate(lab: Lab, *words: object) -> Callable[[], float]:
    return lambda: play(lab, *words)["rate"]


def latency(name: str, figures: dict[str, float]) -> Figure:
    return Figure(name, ", ".join(f"{key} {figures[key]:,} µs" for key in ("p50", "p99", "p99.9"))
                  + f" at {figures['rate']:,}/s; {figures['sent'] - figures['right']:,} lost")


def connect_counter(lab: Lab) -> None:
    """The peer only counts frames, on packet sockets. A veth is received on its sender's CPU, so
    the node would pay for the peer's IP stack to find each no route. With another MAC it need not.
    """
    lab.connect()
    for side in NETWORKS:
        lab.ip("peer", f"link set {side} address 02:00:00:00:00:11")


def forward() -> Iterator[Result]:
    with new_lab() as ours, new_lab() as theirs:
        mix = ours.folder / "mix.pcap"
        with memory.start() as worker:
            worker.ask(f"write {mix}")
        connect_counter(ours)
        ours.configure({})
        ours.bind_phones(1000000)
        ours.start_sipweir()
        connect_counter(theirs)
        start_kamailio(theirs, "forward.cfg")
        rates = in_turns(REPEATS, rate(ours, "exact", mix, SECONDS, 0),
                         rate(theirs, "any", mix, SECONDS, 0))
        yield Ratio("veth", rates[0], rates[1], "Kamailio, stateless")
        yield latency("latency", play(ours, "exact", mix, 2 * SECONDS, median(rates[0]) / 2))


def start_registrar(lab: Lab, users: int, **more: object) -> None:
    def hashes(user: str) -> tuple[str, str, str]:
        text = f"{user}:example.com:secret".encode()
        return user, hashlib.md5(text).hexdigest(), hashlib.sha256(text).hexdigest()

    # All the phones are one address here.
    lab.configure({}, registrar={"algorithms": "MD5"}, css={"listen": "192.0.2.1:8080"},
                  limits={"reply-rate": 10000000}, **more)
    with lab.registrar() as db:
        db.executemany("INSERT INTO users VALUES ('example.com', ?, ?, ?)",
                       (hashes(f"u{n}") for n in range(users)))
    lab.start_sipweir()


def connect_phone(lab: Lab) -> None:
    lab.connect()
    lab.ip("peer", "address add 192.0.2.10/24 dev access")


def register() -> Iterator[Result]:
    with new_lab() as ours, new_lab() as theirs:
        connect_phone(ours)
        start_registrar(ours, USERS)
        connect_phone(theirs)
        start_kamailio(theirs, "register.cfg")
        rates = in_turns(REPEATS, *(rate(lab, "register", SECONDS, USERS, 0)
                                    for lab in (ours, theirs)))
        yield Ratio("register", rates[0], rates[1], "Kamailio, digest, in memory only")


def oversized() -> Iterator[Result]:
    with memory.start("-b", "1000", "-c", "100") as worker:
        refused, reassembled = interleave(REPEATS, worker.rate("body 1472"),
                                          worker.rate("body 4000"))
    yield Figure("513", f"{refused:,.0f}/s of 1,472 bytes")
    yield Figure("reassembled", f"{reassembled:,.0f}/s of 4,000 bytes, each then answered 513")
    with new_lab() as lab:
        connect_phone(lab)
        start_registrar(lab, 1000)
        play(lab, "register", 1, 1000, 0)
        [stored] = interleave(3, rate(lab, "message", SECONDS, 1000, 0))
        yield Figure("indirected", f"{stored:,.0f}/s of 4,000 bytes, each durable before its 202")


def start_up() -> Iterator[Result]:
    def loader(lab: Lab, count: int) -> Callable[[], float]:
        def load() -> float:
            began = time.monotonic()
            process = lab.start_sipweir()
            seconds = time.monotonic() - began
            if lab.ctl("status")["dataplane"]["users"] != count:
                raise Failed("sipweir serves before it has all its bindings")
            stop(process)
            return count / seconds

        lab.connect()
        lab.configure({}, limits={"bindings": count, "calls": count * 3 // 8})
        lab.bind_phones(count)
        return load

    with new_lab() as full, new_lab() as tenth:
        rates = in_turns(1, loader(full, 4000000), loader(tenth, 400000))
        yield Ratio("start", rates[0], rates[1], "bindings loaded: 4M against a tenth")
