"""Two network namespaces with no route out: a node's, on one CPU, and its peer's, on another."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import yaml

from .memory import BUILD
from .results import Failed

CPUS = dict(zip(("peer", "node"), sorted(os.sched_getaffinity(0))[-2:]))
NODE_MAC = "02:00:00:00:00:01"
PEER_MAC = "02:00:00:00:00:10"
NETWORKS = {"access": "192.0.2", "core": "198.51.100"}

# What mix.c recorded with. Responses and in-dialog requests carry codes made from them.
SECRET = b"the same secret in every run".ljust(32, b"\0")
PHONES = """
    WITH RECURSIVE counted(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM counted WHERE n + 1 < ?),
    phones AS (SELECT n, printf('sip:+1555%07d', n) AS user,
                      5060 + n * 7919 % 4294967296 % 50000 AS port,
                      printf('10.%d.%d.%d', n >> 16 & 255, n >> 8 & 255, n & 255) AS host
               FROM counted),
    contacts AS (SELECT *, printf('%s@%s:%d%s', user, host, port, iif(n % 2, ';max-size=1400', ''))
                           AS uri FROM phones)
    INSERT INTO bindings SELECT user || '@example.com', uri, uri, '', '', 'c', 1, 1,
        (unixepoch() + 3600) * 1000, 0, n % 2 * 1400, 0, 0, host, port, 'UDP', '192.0.2.1'
    FROM contacts"""


def wait_for(what: str, holds: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not holds():
        if time.monotonic() > deadline:
            raise Failed(f"gave up waiting for {what}")
        time.sleep(0.02)


def stop(process: "subprocess.Popen[str]") -> None:
    if process.poll() is None:
        process.send_signal(signal.SIGCONT)
        process.terminate()
    try:
        process.wait(15)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)


class Lab:
    def __init__(self, stack: ExitStack) -> None:
        self.stack = stack
        # Not /tmp, which may be in memory: REGISTERs are to reach a disk.
        self.folder = Path(tempfile.mkdtemp(prefix="sipweir-bench-", dir="/var/tmp"))
        stack.callback(shutil.rmtree, self.folder)
        for host in CPUS:
            self.add_host(host)

    def add_host(self, host: str) -> None:
        """One beyond the two may run on either CPU."""
        subprocess.run(["ip", "netns", "add", self.space(host)], check=True)
        self.stack.callback(subprocess.call, ["ip", "netns", "del", self.space(host)])

    def space(self, host: str) -> str:
        return f"{self.folder.name}-{host}"

    def command(self, host: str, *words: object) -> list[str]:
        cpus = [CPUS[host]] if host in CPUS else CPUS.values()
        return ["ip", "netns", "exec", self.space(host), "taskset", "-c", ",".join(map(str, cpus)),
                *map(str, words)]

    def run(self, host: str, *words: object) -> str:
        return subprocess.check_output(self.command(host, *words), text=True, cwd=self.folder)

    def ip(self, host: str, line: str) -> None:
        self.run(host, "ip", *line.split())

    def start(self, host: str, *words: object,
              stdin: int = subprocess.PIPE) -> "subprocess.Popen[str]":
        with open(self.folder / f"{host}.log", "w") as log:
            process = subprocess.Popen(self.command(host, *words), cwd=self.folder, text=True,
                                       stdin=stdin, stdout=log, stderr=log,
                                       env={**os.environ, "RUNTIME_DIRECTORY": str(self.folder)},
                                       start_new_session=True)
        self.stack.callback(stop, process)
        return process

    def log(self, host: str) -> str:
        return (self.folder / f"{host}.log").read_text(errors="replace")

    def wait_until_up(self, host: str, process: "subprocess.Popen[str]",
                      is_up: Callable[[], object]) -> None:
        wait_for(f"the {host} to start", lambda: process.poll() is not None or is_up())
        if process.poll() is not None:
            raise Failed(f"the {host} did not start:\n{self.log(host)[-2000:]}")

    def connect(self) -> None:
        for side, network in NETWORKS.items():
            self.ip("node", f"link add veth-{side} address {NODE_MAC} up type veth peer name "
                            f"{side} address {PEER_MAC} netns {self.space('peer')}")
            self.ip("peer", f"link set {side} up")
            # Linux lets a packet overtake those that waited for ARP, and SIPp hangs up on a 180
            # that follows its 200.
            self.ip("peer", f"neighbour add {network}.1 lladdr {NODE_MAC} dev {side}")
            self.run("peer", "ethtool", "-K", side, "tx", "off")
        self.ip("node", "link set lo up")

    def ctl(self, *words: str, run_dir: str = "run") -> Any:
        done = subprocess.run([BUILD / "sipweirctl", "--run-dir", self.folder / run_dir, "--json",
                               *words], capture_output=True)
        return json.loads(done.stdout) if done.returncode == 0 else None

    def configure(self, sides: dict[str, dict[str, object]], **top: object) -> None:
        def interface(side: str, network: str, **more: object) -> dict[str, object]:
            return {"name": side, "device": f"veth-{side}", "addresses": f"{network}.1/24",
                    "neighbours": [{"address": f"{network}.{host}", "mac": PEER_MAC}
                                   for host in (10, 254)], **more, **sides.get(side, {})}

        (self.folder / "sipweir.yaml").write_text(yaml.safe_dump({
            "run-dir": "run", "state-dir": "state", "domains": "example.com",
            "workers": CPUS["node"], "limits": {"bindings": 1000000, "calls": 260000},
            "interfaces": [interface("access", NETWORKS["access"], tunnel="a",
                                     gateways="192.0.2.254"),
                           interface("core", NETWORKS["core"], trusted=True)],
            "tunnels": [{"name": "a", "capacity": "900Gbit/s"}],
            "routes": [{"match": "b.example", "to": "sip:198.51.100.10"}], **top}))

    def start_sipweir(self) -> "subprocess.Popen[str]":
        process = self.start("node", BUILD / "sipweir", "-c", "sipweir.yaml")
        self.wait_until_up("node", process, lambda: self.ctl("status"))
        return process

    @contextmanager
    def registrar(self) -> Iterator[sqlite3.Connection]:
        """For filling the tables faster than REGISTERs could. sipweir makes them first."""
        stop(self.start_sipweir())
        with closing(sqlite3.connect(self.folder / "state/registrar.db")) as db, db:
            yield db

    def bind_phones(self, count: int) -> None:
        with self.registrar() as db:
            db.execute(PHONES, (count,))
        (self.folder / "state/secret").write_text(f"sipweir-secret-1 {SECRET.hex()}\n")


@contextmanager
def new_lab() -> Iterator[Lab]:
    with ExitStack() as stack:
        yield Lab(stack)
