"""Ordinary calls that each reserve a two-way path across four hops, between five real nodes."""

import json
import subprocess
import time
from collections import Counter
from collections.abc import Iterator

import yaml

from .lab import Lab, new_lab, stop, wait_for
from .memory import BUILD
from .results import Failed, Figure, Ratio, Result, in_turns
from .streams import script
from .trouble import SCENARIOS

CHAIN = ["AM_O", "CM_1", "CM_2", "CM_3", "AM_T"]
CALLS = 6000
AT_ONCE = 500
TURNS = 3


def uri(name: str) -> str:
    return f"sip:{name}@net.example"


def configure(lab: Lab, place: int, knows_all: bool = False, with_path: bool = True) -> None:
    """A node that `knows_all` has every other's adverts, so its route needs no wildcard."""
    name = CHAIN[place]
    neighbours = [other for other in (place - 1, place + 1) if 0 <= other < len(CHAIN)]
    plain = {"to": "sip:198.51.100.10"}
    routes = [{"match": "plain.example", **plain},
              {"match": "b.example", **plain, **({"path": uri("AM_T")} if with_path else {})}]
    (lab.folder / f"{name}.yaml").write_text(yaml.safe_dump({
        "run-dir": name, "state-dir": name, "limits": {"bindings": 1000, "calls": 100000},
        "interfaces": [{"name": "core", "device": "eth0", "trusted": True,
                        "addresses": f"198.51.100.{place + 1}/24"}],
        "node": {"uri": uri(name), "role": name[:2].lower(), "paths": 1},
        "tunnels": [{"name": CHAIN[other], "to": uri(CHAIN[other]), "capacity": "10Gbit/s"}
                    for other in neighbours],
        "peers": [{"uri": uri(CHAIN[other]), "address": f"198.51.100.{other + 1}"}
                  for other in (range(1, len(CHAIN)) if knows_all else neighbours)],
        "routes": [] if place else routes}))


def reconfigure(lab: Lab, knows_all: bool = False, with_path: bool = True) -> None:
    configure(lab, 0, knows_all, with_path)
    if not lab.ctl("reload", run_dir="AM_O"):
        raise Failed(f"AM_O does not reload:\n{lab.log('AM_O')[-2000:]}")


def start_chain(lab: Lab) -> None:
    lab.ip("peer", "link add core up type bridge")
    lab.ip("peer", "address add 198.51.100.10/24 dev core")
    lab.run("peer", "ethtool", "-K", "core", "tx", "off")
    for place, name in enumerate(CHAIN):
        lab.add_host(name)
        lab.ip(name, f"link add eth0 type veth peer name {name} netns {lab.space('peer')}")
        lab.ip("peer", f"link set {name} up master core")
        configure(lab, place)
        process = lab.start(name, BUILD / "sipweir", "-c", f"{name}.yaml")
        lab.wait_until_up(name, process, lambda: lab.ctl("status", run_dir=name))
    wait_for("a path", lambda: (path := lab.ctl("reserve", uri("AM_T"), "--rate=1", run_dir="AM_O"))
             and lab.ctl("release", path["call_id"], run_dir="AM_O"))


def confirmed(lab: Lab) -> int:
    return int(lab.ctl("stats", run_dir="CM_2")["verdicts"]["path-confirmed"])


def calls_a_second(lab: Lab, with_path: bool) -> float:
    reconfigure(lab, with_path=with_path)
    before, began = confirmed(lab), time.monotonic()
    try:
        lab.run("peer", "sipp", "-sf", SCENARIOS / "caller.xml", "-i", "198.51.100.10", "-p", 5070,
                "198.51.100.1", "-s", "bob", "-nostdin", "-buff_size", 4 << 20, "-m", CALLS,
                "-l", AT_ONCE, "-r", 1000000, "-timeout", 120, "-timeout_error")
    except subprocess.CalledProcessError as error:
        causes = {name: Counter(row["reason"] for row in lab.ctl("refusals", run_dir=name))
                  for name in CHAIN}
        raise Failed(f"some calls failed: {causes}") from error
    wait_for("every path to be released", lambda: not any(
        lab.ctl("status", run_dir=name)["dataplane"]["calls"] for name in CHAIN))
    rate = CALLS / (time.monotonic() - began)
    if confirmed(lab) - before < CALLS * with_path:
        raise Failed("some calls had no path")
    return rate


def added_milliseconds(lab: Lab) -> float:
    plain, with_path = json.loads(
        lab.run("peer", *script("call_delay.py"), 21, "plain.example", "b.example"))
    return float(with_path - plain) * 1000


def paths() -> Iterator[Result]:
    with new_lab() as lab:
        start_chain(lab)
        callee = lab.start("peer", "sipp", "-sf", SCENARIOS / "callee.xml", "-i", "198.51.100.10",
                           "-p", 5060, "-nostdin", "-buff_size", 4 << 20)
        wait_for("SIPp", lambda: ":5060" in lab.run("peer", "ss", "-lun"))
        ours, theirs = in_turns(TURNS, lambda: calls_a_second(lab, True),
                                lambda: calls_a_second(lab, False))
        yield Ratio("paths", ours, theirs, "the same calls with no path")
        stop(callee)
        reconfigure(lab)
        by_wildcard = added_milliseconds(lab)
        reconfigure(lab, knows_all=True)
        wait_for("the adverts",
                 lambda: len(lab.ctl("topology", run_dir="AM_O")["tunnels"]) == 2 * len(CHAIN) - 2)
        yield Figure("paths-delay", f"a path adds {added_milliseconds(lab):.1f} ms to a call; or "
                                    f"{by_wildcard:.0f} ms if its route has a wildcard")
