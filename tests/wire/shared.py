"""Debian's Redis, and a second node on the lab's two links."""

import subprocess
import tempfile

from lab import Host, Node, wait_for


class Redis:
    """On a socket in the file system, which all namespaces reach, and on `port` of the edge."""

    def __init__(self, lab, *options, port=0, password=None, address="127.0.0.1"):
        self.lab = lab
        self.dir = lab.cleanup.enter_context(tempfile.TemporaryDirectory())
        self.path = f"{self.dir}/socket"
        self.login = ["-a", password, "--no-auth-warning"] if password else []
        self.options = [*options, "--port", port, "--bind", address, "--unixsocket", self.path,
                        "--dir", self.dir, "--save", ""]
        if password:
            self.options += ["--requirepass", password, "--masterauth", password]
        self.start()

    def start(self):
        self.process = self.lab.edge.spawn("redis-server", *self.options, log="redis.log")
        wait_for(lambda: self.ask("PING") == "PONG", "Redis to start")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def ask(self, *words):
        return subprocess.run(["redis-cli", "-s", self.path, *self.login, *words],
                              capture_output=True, text=True, errors="replace").stdout.strip()


def second_node(lab, first):
    """Like the first, with .2 for .1 in its own addresses. The peers become bridges to both."""
    host = Host(lab)
    for peer, side, network in [(lab.phones, "access", "192.0.2"),
                                (lab.trunk, "core", "198.51.100")]:
        host.ip(f"link add veth-{side} type veth peer name eth1 netns {peer.name}")
        peer.ip("addr flush eth0", "link add lan up type bridge", "link set eth0 master lan",
                "link set eth1 up master lan", f"addr add {network}.10/24 dev lan")
        for device in ("lan", "eth1"):
            peer.run("ethtool", "-K", device, "tx", "off")
    interfaces = [{**each, "addresses": [each["addresses"][0].replace(".1/", ".2/")]}
                  for each in first.config["interfaces"]]
    return Node(host, {**first.config, "interfaces": interfaces,
                       "css": {**first.config["css"], "listen": "0.0.0.0:8080",
                               "url": first.config["css"].get("url", "http://192.0.2.2:8080")}})


def wait_for_redis(node, state):
    wait_for(lambda: node.ctl("status")["redis"] == state, f"Redis to be {state}", 20)


def users_at(node):
    return sorted(row["aor"][4:].split("@")[0] for row in node.ctl("bindings"))
