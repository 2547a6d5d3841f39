"""Real sipweir processes between hosts in network namespaces that have no route out."""

import contextlib
import ctypes
import itertools
import json
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(os.environ.get("SIPWEIR_BIN", ROOT / "build")).resolve()
SOAK = bool(os.environ.get("SIPWEIR_SOAK"))
CLONE_NEWNET = 0x40000000
libc = ctypes.CDLL(None, use_errno=True)
serial = itertools.count()
commands_run = set()
os.environ["LSAN_OPTIONS"] = f"suppressions={ROOT}/tests/leaks.supp:print_suppressions=0"


def wait_for(condition, what, timeout=10):
    """Returns the first true result of `condition`."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def kill_processes(pids):
    """Any of them may end by itself first."""
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    wait_for(lambda: not any(map(is_running, pids)), "the processes to end")


class Host:
    def __init__(self, lab):
        self.lab = lab
        self.name = f"sipweir-test-{os.getpid()}-{next(serial)}"
        subprocess.run(["ip", "netns", "add", self.name], check=True)
        lab.cleanup.callback(subprocess.run, ["ip", "netns", "del", self.name])
        self.ip("link set lo up")

    def ip(self, *commands):
        batch = "\n".join(commands)
        subprocess.run(["ip", "-n", self.name, "-batch", "-"], input=batch, text=True, check=True)

    def command(self, args):
        return ["ip", "netns", "exec", self.name, *map(str, args)]

    def run(self, *args, check=True):
        done = subprocess.run(self.command(args), capture_output=True, timeout=60,
                              cwd=self.lab.dir, stdin=subprocess.DEVNULL)
        assert not check or done.returncode == 0, (done.stdout + done.stderr).decode()[-3000:]
        return done

    def spawn(self, *args, log):
        """Starts a program that the lab ends when the test is over."""
        with open(self.lab.dir / log, "ab") as output:
            process = subprocess.Popen(self.command(args), stdout=output, stderr=output,
                                       cwd=self.lab.dir, stdin=subprocess.DEVNULL)
        self.lab.cleanup.callback(process.wait)
        self.lab.cleanup.callback(process.kill)
        return process

    @contextlib.contextmanager
    def entered(self):
        """Sockets that are made meanwhile belong to this host for good."""
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as there:
            assert libc.setns(there.fileno(), CLONE_NEWNET) == 0
            try:
                yield
            finally:
                assert libc.setns(home.fileno(), CLONE_NEWNET) == 0

    def wire_to(self, other, device, *addresses):
        """A veth from this host's `device` to the other's eth0, which gets the addresses."""
        self.ip(f"link add {device} type veth peer name eth0 netns {other.name}")
        other.ip("link set eth0 up", *(f"addr add {a} dev eth0{' nodad' * (':' in a)}"
                                       for a in addresses))
        other.run("ethtool", "-K", "eth0", "tx", "off")

    def wait_for_port(self, port):
        wait_for(lambda: f":{port} " in self.run("ss", "-lntu").stdout.decode(), f"port {port}")


class Node:
    def __init__(self, host, config):
        self.host = host
        self.dir = host.lab.dir / f"node{next(serial)}"
        self.dir.mkdir()
        self.config = {"run-dir": "run", "state-dir": "state", **config}
        self.process = None
        self.prefix = []  # a command that runs it
        self.logged = 0
        self.dataplanes = set()
        host.lab.nodes.append(self)

    def save(self):
        (self.dir / "sipweir.yaml").write_text(yaml.safe_dump(self.config))

    def reload(self):
        self.save()
        self.ctl("reload")

    def launch(self):
        self.save()
        self.process = self.host.spawn(*self.prefix, BIN / "sipweir", "-c",
                                       self.dir / "sipweir.yaml", log=self.dir / "log")

    def start(self):
        self.logged = len(self.log())
        self.launch()
        self.wait_until_serving()
        return self

    def wait_until_serving(self):
        def serving():
            assert self.process.poll() is None, self.log()
            # The log is far cheaper to ask.
            pids = re.findall(r"serving, with dataplane (\d+)", self.log()[self.logged:])
            return pids and is_running(pids[-1]) and self.run_ctl("status").returncode == 0
        wait_for(serving, "the node to serve", timeout=30)
        self.dataplane_pid()

    def dataplane_pid(self):
        pid = self.ctl("status")["dataplane"]["pid"]
        self.dataplanes.add(pid)
        return pid

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def kill_control(self):
        self.process.kill()
        self.process.wait()

    def kill_dataplanes(self):
        while self.dataplanes:
            if is_running(pid := self.dataplanes.pop()):
                kill_processes([pid])

    def close(self):
        status = self.stop() if self.process and self.process.poll() is None else 0
        self.kill_dataplanes()
        log = self.log()
        print(log)
        assert status == 0 and "Sanitizer" not in log and "runtime error" not in log

    def log(self):
        return (self.dir / "log").read_text(errors="replace") if self.process else ""

    def run_ctl(self, *args, stdin=""):
        # The search for leaks takes longer than the command, so what tests poll has it only once.
        quick = {"ASAN_OPTIONS": "detect_leaks=0"} if args in commands_run else {}
        commands_run.add(args)
        return subprocess.run([BIN / "sipweirctl", "--run-dir", self.dir / "run", *args],
                              input=stdin, capture_output=True, text=True, timeout=40,
                              env={**os.environ, **quick})

    def spawn_ctl(self, *args, log):
        return self.host.spawn(BIN / "sipweirctl", "--run-dir", self.dir / "run", *args, log=log)

    def ctl(self, *args, stdin=""):
        done = self.run_ctl("--json", *args, stdin=stdin)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def count(self, verdict):
        return self.ctl("stats")["verdicts"][verdict]

    def holds(self, what):
        return self.ctl("status")["control"][what]

    def memory(self, figure="VmRSS"):
        """Control's, in bytes."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(rf"{figure}:\s*(\d+)", status)[1]) * 1024

    def wait_for_count(self, verdict, count):
        wait_for(lambda: self.count(verdict) >= count, f"{count} {verdict}")
        assert self.count(verdict) == count

    def held(self, tunnel=0):
        """(temporary, confirmed), checked against the capacity."""
        state = self.ctl("tunnels")[tunnel]
        assert state["temporary"] + state["confirmed"] + state["free"] == state["capacity"]
        return state["temporary"], state["confirmed"]

    def wait_until_held(self, temporary, confirmed):
        wait_for(lambda: self.held() == (temporary, confirmed), f"{temporary}+{confirmed} kbit/s")


def merged(base, changes):
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both else value
    return {key: value for key, value in result.items() if value is not None}


class Lab:
    """phones (192.0.2.10) --- access [node] core --- trunk (198.51.100.10)"""

    def __init__(self, directory):
        self.dir = directory
        self.cleanup = contextlib.ExitStack()
        self.nodes = []
        self.edge, self.phones, self.trunk = Host(self), Host(self), Host(self)
        self.edge.wire_to(self.phones, "veth-access", "192.0.2.10/24", "192.0.2.11/24",
                          "2001:db8:a::10/64")
        self.edge.wire_to(self.trunk, "veth-core", "198.51.100.10/24", "198.51.100.11/24",
                          "2001:db8:c::10/64")

    def small_disk(self, node, size):
        """Puts the state of a node that is not started yet on a disk that a test can fill."""
        state = node.dir / "state"
        state.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", state], check=True)
        self.cleanup.callback(subprocess.run, ["umount", "-l", state])
        return state

    def node(self, access={}, core={}, route={}, **changes):
        """A node that is not started yet. A value of None removes a key."""
        interfaces = [
            merged({"name": "access", "device": "veth-access",
                    "addresses": ["192.0.2.1/24", "2001:db8:a::1/64"]}, access),
            merged({"name": "core", "device": "veth-core", "trusted": True,
                    "addresses": ["198.51.100.1/24", "2001:db8:c::1/64"]}, core),
        ]
        return Node(self.edge, merged({
            "interfaces": interfaces,
            "domains": ["example.com"],
            "registrar": {"auth": "none"},
            "routes": [merged({"match": "b.example", "to": "sip:198.51.100.10:5060",
                               "tunnel": "core-a"}, route)],
            "tunnels": [{"name": "core-a", "capacity": 1000}],
            "css": {"listen": "192.0.2.1:8080"},
            "limits": {"bindings": 10000, "calls": 10000},
        }, changes))

    def start(self, **changes):
        return self.node(**changes).start()

    def start_name_server(self, records):
        """dnsmasq, on the node's own loopback."""
        (self.dir / "records").write_text(records)
        server = self.edge.spawn(
            "dnsmasq", "--no-daemon", "--no-resolv", "--no-hosts", "--local=/example/",
            "--bind-interfaces", "--listen-address=127.0.0.1", "--conf-file=records",
            log="dnsmasq.log")
        self.edge.wait_for_port(53)
        return server

    def close(self):
        with self.cleanup:
            for node in self.nodes:
                if node.process and node.process.poll() is None:
                    print(node.run_ctl("stats").stdout)
                self.cleanup.callback(node.close)
