"""Two ways to serve softphones behind NAT: sipweir as their registrar, or in front of Kamailio."""

import re
from pathlib import Path

import yaml

from lab import ROOT, Node
from nat import Nat
from softphones import PASSWORD

USERS = "alice", "bob", "carol"
FAULTS = ("forbidden", "bad-branch", "too-large", "too-large-dropped", "malformed",
          "malformed-dropped", "bad-extension", "wrong-user", "loop", "no-route")


class Site:
    def __init__(self, lab, certificates):
        self.lab = lab
        self.ca = certificates / "ca.pem"
        self.nat = Nat(lab)
        self.node = self.start({"certificate": str(certificates / "node.pem"),
                                "key": str(certificates / "node.key")})

    def phones(self, *kinds):
        """A registered phone for each (class, transport)."""
        phones = [kind(self.nat.home(), user, transport, self.ca)
                  for user, (kind, transport) in zip(USERS, kinds)]
        for phone in phones:
            phone.gets("REGISTER", 401)
            assert phone.gets("REGISTER", 200)["Via"].startswith(
                f"SIP/2.0/{phone.transport.upper()} ")
        return phones

    def expect_a_call(self):
        assert self.node.held()[1] > 0

    def expect_no_calls(self):
        self.node.wait_until_held(0, 0)
        assert self.node.ctl("reservations") == []
        counts = self.node.ctl("stats")["verdicts"]
        assert not {fault: counts[fault] for fault in FAULTS if counts[fault]}


class Registrar(Site):
    authenticate = False

    def start(self, tls):
        node = self.lab.start(registrar=None, routes=None, css=None, tls=tls,
                              access={"tunnel": "access", "authenticate": self.authenticate},
                              tunnels=[{"name": "access", "capacity": "10 Mbit/s"}])
        for user in USERS:
            node.ctl("user", "add", f"{user}@example.com", stdin=f"{PASSWORD}\n")
        return node


class Authenticator(Registrar):
    authenticate = True


class BeforeKamailio(Site):
    def start(self, tls):
        self.start_kamailio()
        page = (ROOT / "docs" / "deployment.md").read_text()
        section = page.split("\n## In front of Kamailio or an SBC\n")[1]
        recipe = re.search(r"(?s)```yaml\n(.*?)```", section)[1]
        config = yaml.safe_load(recipe)
        for interface in config["interfaces"]:
            interface["device"] = f"veth-{interface['name']}"
        limits = {**config.get("limits", {}), "bindings": 10000, "calls": 10000}
        return Node(self.lab.edge, {**config, "tls": tls, "limits": limits}).start()

    def start_kamailio(self):
        log = self.lab.dir / "kamailio.log"
        self.lab.cleanup.callback(lambda: print(log.read_text(errors="replace")))
        # Its children end with it, as it is the first process of a PID namespace.
        self.lab.trunk.spawn("unshare", "--pid", "--kill-child", "kamailio", "-DD", "-E",
                             "-f", Path(__file__).with_name("kamailio.cfg"), "-Y", self.lab.dir,
                             log=log)
        self.lab.trunk.wait_for_port(5060)
