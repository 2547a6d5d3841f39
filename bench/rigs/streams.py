"""The rigs of TCP and TLS: calls and connections beside Kamailio, and what they hold in memory."""

import json
import resource
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

from .lab import NETWORKS, Lab, new_lab
from .memory import BUILD
from .results import Failed, Figure, Ratio, Result, in_turns
from .veth import play, start_kamailio

REPEATS = 5
SECONDS = 2
OPEN_CALLS = 1000
PACE = 2000
RINGING = 1000000
MOST_IDLE = 100000
WAVE = 800


def connect(lab: Lab) -> None:
    lab.connect()
    for side, network in NETWORKS.items():
        lab.ip("peer", f"address add {network}.10/24 dev {side}")
    # Or the peer would run out of ports.
    lab.run("peer", "sysctl", "-qw", "net.ipv4.tcp_max_tw_buckets=0")


def start_sipweir(lab: Lab, **more: object) -> "subprocess.Popen[str]":
    connect(lab)
    lab.configure({}, registrar={"auth": "none"}, routes=[
        {"match": f"{name}.example", "to": f"sip:198.51.100.10;transport={name}"}
        for name in ("tcp", "udp")], **more)
    return lab.start_sipweir()


def cpu_seconds(lab: Lab) -> float:
    """Of every thread of every process of the node."""
    pids = subprocess.check_output(["ip", "netns", "pids", lab.space("node")], text=True).split()
    return sum(int(task.read_text().split()[0]) for pid in pids
               for task in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def peer_cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def for_a_cpu_second(lab: Lab, with_peer: bool, *words: object) -> Callable[[], float]:
    def spent() -> float:
        return cpu_seconds(lab) + (peer_cpu_seconds() if with_peer else 0)

    def measure() -> float:
        before = spent()
        done = play(lab, *words)["right"]
        return done / (spent() - before)
    return measure


def compare(name: str, what: str, *words: object, with_peer: bool = False) -> Ratio:
    with new_lab() as ours, new_lab() as theirs:
        start_sipweir(ours)
        connect(theirs)
        start_kamailio(theirs, "streams.cfg", megabytes=4096)
        rates = in_turns(REPEATS, *(for_a_cpu_second(lab, with_peer, *words)
                                    for lab in (ours, theirs)))
        return Ratio(name, rates[0], rates[1], f"Kamailio with tm; for a second of CPU, {what}")


def streams() -> Iterator[Result]:
    yield compare("streams", "calls TCP to TCP", "calls", "tcp", SECONDS, OPEN_CALLS, 0)
    yield compare("streams-udp", "calls TCP to UDP", "calls", "udp", SECONDS, OPEN_CALLS, 0)
    yield compare("streams-fork", "calls forked to two", "calls", "fork", SECONDS, OPEN_CALLS, 0)
    yield compare("streams-paced", f"calls TCP to TCP at {PACE:,}/s", "calls", "tcp", SECONDS,
                  OPEN_CALLS, PACE)
    yield compare("connections", "connections of one request", "connections", SECONDS)
    # A veth is received on its sender's CPU. So the peer runs Kamailio's side of each handshake,
    # and sipweir runs both its own and the peer's. Only the sum counts the same work for both.
    yield compare("connections-both", "the same, counting the peer's CPU too", "connections",
                  SECONDS, with_peer=True)


def resident(process: "subprocess.Popen[str]") -> int:
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * resource.getpagesize()


def bytes_each(lab: Lab, control: "subprocess.Popen[str]", count: int, *words: object) -> float:
    """How much control grows while a peer holds `count` of something."""
    before = resident(control)
    with subprocess.Popen(lab.command("peer", *words), cwd=lab.folder, text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as peer:
        assert peer.stdout
        figures = json.loads(peer.stdout.readline() or "null")
        if not figures or figures["wrong"] or figures["right"] != count:
            raise Failed(f"the peer does not hold {count:,}: {figures}")
        return (resident(control) - before) / count


def start_with_tls(lab: Lab, key: str, **more: object) -> "subprocess.Popen[str]":
    subprocess.run(["openssl", "req", "-x509", "-newkey", key, "-nodes", "-subj", "/CN=example.com",
                    "-keyout", "node.key", "-out", "node.pem"],
                   cwd=lab.folder, check=True, capture_output=True)
    return start_sipweir(lab, tls={"certificate": "node.pem", "key": "node.key"}, **more)


def script(name: str) -> list[object]:
    return ["/usr/bin/python3", Path(__file__).with_name(name)]


def idle() -> Iterator[Result]:
    count = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1] - 256, MOST_IDLE)
    for transport in "tcp", "tls":
        with new_lab() as lab:
            control = start_with_tls(lab, "rsa:2048", limits={"connections": count})
            lab.ip("peer", "link set lo up")
            lab.ip("peer", "route add local 10.0.0.0/8 dev lo")
            each = bytes_each(lab, control, count, *script("idle_phones.py"), transport, count)
            yield Figure(f"idle-{transport}", f"{each:,.0f} bytes a connection, of {count:,}")


def handshakes() -> Iterator[Result]:
    with new_lab() as lab:
        start_with_tls(lab, "rsa:4096")
        figures = json.loads(lab.run("peer", *script("handshake_wave.py"), WAVE))
        if figures["wrong"]:
            raise Failed("a handshake failed")
        yield Figure("handshakes", f"{WAVE} at once take {figures['seconds']:.1f} s; another "
                                   f"connection waits at most {figures['longest'] * 1000:.0f} ms")


def ringing() -> Iterator[Result]:
    for callee, what in ("tcp", "TCP to TCP"), ("udp", "TCP to UDP"), ("fork", "forked to two"):
        with new_lab() as lab:
            control = start_sipweir(lab, timers={"timer-c": "10min"},
                                    limits={"transactions": RINGING, "calls": RINGING})
            each = bytes_each(lab, control, RINGING, BUILD / "bench/bench-peer", "calls", callee,
                              500, OPEN_CALLS, 0, RINGING)
            yield Figure(f"ringing-{callee}", f"{each:,.0f} bytes a call, of {RINGING:,} {what}")
