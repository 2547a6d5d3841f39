"""What --check refuses and warns of, and that a start and a reload give the same warnings."""

import os
import re
import shutil
import subprocess

import pytest

from lab import BIN
from launcher import refusal_of
from sip import call, phone, trunk

# A case's first line is line 8, and may go on with the keys of `core`.
BASE = """interfaces:
  - {name: access, device: eth1, addresses: [192.0.2.1/24], floating: 192.0.2.100,
     advertise: "edge.example:5070"}
  - name: core
    device: eth2
    addresses: [198.51.100.1/24, "2001:db8:c::1/64"]
    trusted: true
"""
NODE = "\nnode: {uri: 'sip:CM_1@net.example'}"
TLS = "\ntls: {certificate: node.pem, key: node.key}"


def route(to, match="b.example"):
    return f"routes: [{{match: '{match}', to: '{to}'}}]"


REFUSED = [
    ("tls: {certificate: none.pem, key: node.key}", "none.pem: No such file"),
    ("tls: {certificate: node.pem, key: none.key}", "none.key: No such file"),
    ("tls: {certificate: ., key: node.key}", "it is a directory"),
    ("tls: {certificate: node.key, key: node.pem}", "node.key: it has no certificate in PEM"),
    ("tls: {certificate: node.der, key: node.key}", "node.der: it has no certificate in PEM"),
    ("tls: {certificate: node.pem, key: node.pem}", "it has no private key"),
    ("tls: {certificate: node.pem, key: other.key}", "other.key: it does not match"),
    ("tls: {certificate: node.pem, key: weak.key}", "weak.key: it does not match"),
    ("tls: {certificate: weak.pem, key: weak.key}", "key too small"),
    ("tls: {certificate: node.pem, key: locked.key}", "it has a passphrase"),
    ("tls: {ca: none.pem}", "none.pem: No such file"),
    ("tls: {ca: ca.key}", "ca.key: it has no certificate"),
    ("css: {listen: '192.0.2.1:443', certificate: node.pem, key: other.key}", "does not match"),
    ("css: {listen: '192.0.2.1:443', certificate: none.pem, key: node.key}", "No such file"),
    ("metrics: {listen: '127.0.0.1:5060'}", "on which interface access takes SIP"),
    ("css: {listen: '192.0.2.1:5061'}" + TLS, "on which interface access takes SIP"),
    ("metrics: {listen: '0.0.0.0:80'}\ncss: {listen: '192.0.2.1:80'}", "as css.listen on line 9"),
    ("metrics: {listen: '[::]:3288'}\ncops: {listen: 192.0.2.1}" + NODE, "as cops.listen"),
    ("state-dir: node.pem", "Not a directory"),
    ("run-dir: node.pem/run", "Not a directory"),
    ("    ip-routes: [{to: 10.1.2.3/8, via: 198.51.100.9}]", "write 10.0.0.0/8"),
    ("    ip-routes: [{to: '2001:db8::/32', via: 198.51.100.9}]", "must both be IPv4"),
    ("  - {name: lo, device: eth3, addresses: 10.0.0.1/8}", "already has an interface lo"),
    (route("sip:198.51.100.9", "+44"), "go in `prefix`"),
]
WARNED = [
    ("workers: 0", "not a count: this is one worker, on CPU 0"),
    ("workers: [0, 1023]", "CPU 1023, and this machine's are"),
    ("workers: [0, 0, 0]", "CPU 0 more than once"),
    *((route("sip:198.51.100.9", match), "`prefix`") for match in ("0044", "1-800", "_00X.")),
    (route("sip:198.51.100.9", "default"), 'write "*"'),
    (route("sip:198.51.100.9") + "\ndomains: B.example", "never matches"),
    *((route(to) + "\naliases: me.example", "is this node itself") for to in (
        "sip:192.0.2.1", "sips:192.0.2.100", "sip:[2001:db8:c::1]:5060", "sip:ME.example",
        "sip:edge.example:5070", "sip:b.example;maddr=192.0.2.1")),
    ("trunks: [{name: t, servers: 'sip:198.51.100.1'}]", "is this node itself"),
    (route("sip:198.51.100.1:5080"), "at an address of this node"),
    (route("sip:127.0.0.1:5080"), "not loopback"),
    (route("sip:localhost:5080"), "not loopback"),
    (route("sip:203.0.113.5"), "on no interface's subnet"),
    (route("sip:198.51.100.9:5061"), "add ;transport=tls"),
    ("css: {listen: '192.0.2.77:8080'}", "css.listen is on 192.0.2.77"),
    ("metrics: {listen: '[2001:db8::77]:9560'}", "metrics.listen is on 2001:db8::77"),
    ("cops: {listen: 192.0.2.77}" + NODE, "cops.listen is on 192.0.2.77"),
    ("    gateways: 198.51.100.1", "the gateway 198.51.100.1 is this node"),
    ("  - {name: c, device: eth3, addresses: 10.0.0.0/8}", "network address"),
    ("  - {name: c, device: eth3, addresses: 10.0.0.127/25}", "broadcast address"),
    ("  - {name: c, device: eth3}", "has no addresses"),
    ("    oversize: [compact, indirect]", "set css.listen"),
    ("trunks: [{name: t, servers: 'sip:t.example', oversize: indirect}]", "set css.listen"),
    ("    tls-port: 5071", "nothing listens on tls-port"),
    ("tls: {verify-clients: true}", "no client can connect"),
    ("tls: {certificate: expired.pem, key: node.key}", "expired.pem expired on 20"),
    ("tls: {certificate: old-chain.pem, key: node.key}", "old-chain.pem expired on 20"),
    ("tls: {ca: expired.pem}", "expired on"),
    ("css: {listen: '192.0.2.1:443', certificate: expired.pem, key: node.key}", "expired on"),
    ("css: {certificate: none.pem, key: none.key}", "a certificate and no listen"),
    ("tunnels: [{name: t, capacity: 5}]", "limits no call"),
    ("tunnels: [{name: t, capacity: 5, to: 'sip:CM_2@net.example'}]\n"
     "trunks: [{name: u, servers: 'sip:u.example', tunnel: t}]", "`node` is missing"),
    ("peers: [{uri: 'sip:pbx@b.example', address: 198.51.100.9}]", "go under `trunks`"),
    ("registrar: {min-expires: 600, max-expires: 60}", "more than max-expires"),
]
SOUND = [
    "workers: [0]\ncss: {listen: '192.0.2.100:80'}\nmetrics: {listen: '127.0.0.1:80'}",
    "metrics: {listen: '0.0.0.0:5061'}",
    "    tls-port: 5071\ntls: {certificate: node.pem, key: node.key, ca: old-chain.pem}",
    "    oversize: [indirect]\ncss: {outside: 'sip:css@198.51.100.9'}",
    "    gateways: 198.51.100.254\n" + route("sips:203.0.113.5:5061", "192.0.2.1"),
    "    ip-routes: [{to: 203.0.113.0/24, via: 198.51.100.9}]\n" + route("sip:203.0.113.5", "*"),
    "  - {name: c, device: eth3, addresses: [10.0.0.0/31, 10.0.1.0/23]}",
    route("sip:edge.example:5080", "3com.example"),
    "domains: a.example\nroutes: [{match: a.example, prefix: 00, to: 'sip:b.example'}]",
    "tunnels: [{name: t, capacity: 5, to: 'sip:CM_2@net.example'}]" + NODE,
]


@pytest.fixture(scope="module")
def folder(certificates, tmp_path_factory):
    made = shutil.copytree(certificates, tmp_path_factory.mktemp("check") / "files")
    for command in ["x509 -in node.pem -outform der -out node.der",
                    "x509 -in node.pem -key node.key -days -1 -out expired.pem",
                    "pkey -in node.key -aes128 -passout pass:secret -out locked.key",
                    "req -x509 -newkey rsa:512 -nodes -subj /CN=w -keyout weak.key -out weak.pem"]:
        subprocess.run(["openssl", *command.split()], cwd=made, check=True, capture_output=True)
    (made / "old-chain.pem").write_text((made / "node.pem").read_text()
                                        + (made / "expired.pem").read_text())
    return made


def check(folder, text, *wrapper):
    """The exit status, and the lines of standard error."""
    (folder / "a.yaml").write_text(text + "\n")
    done = subprocess.run([*wrapper, BIN / "sipweir", "-c", "a.yaml", "--check"], cwd=folder,
                          text=True, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.stdout == ("" if done.returncode else "a.yaml: ok\n")
    return done.returncode, done.stderr.splitlines()


@pytest.mark.parametrize("text, words", REFUSED)
def test_what_cannot_work_is_refused(folder, text, words):
    status, [line] = check(folder, BASE + text)
    assert status == 1 and line.startswith("sipweir: a.yaml:8: ") and words in line


@pytest.mark.parametrize("text, words", WARNED)
def test_a_likely_slip_gets_one_warning(folder, text, words):
    status, [line] = check(folder, BASE + text)
    assert status == 0 and line.startswith("sipweir: a.yaml:8: warning: ") and words in line


@pytest.mark.parametrize("text", SOUND)
def test_what_only_resembles_a_slip_gets_none(folder, text):
    assert check(folder, BASE + text) == (0, [])


def test_a_key_that_may_not_be_read_is_refused(folder):
    shutil.copy(folder / "node.key", folder / "closed.key").chmod(0)
    status, [line] = check(folder, BASE + "tls: {certificate: node.pem, key: closed.key}",
                           "setpriv", "--bounding-set", "-dac_override,-dac_read_search")
    assert status == 1 and line.endswith("closed.key: Permission denied")


def test_a_node_that_can_send_nothing_anywhere_is_warned_of(folder):
    closed = BASE.replace("trusted: true", "trusted: false")
    status, [line] = check(folder, closed)
    assert status == 0 and "a.yaml:2: warning: no interface is trusted" in line
    for way_out in "domains: a.example", route("sip:198.51.100.9"):
        assert check(folder, closed + way_out) == (0, [])


def test_a_slip_in_every_row_of_a_table_is_named_a_few_times(folder):
    rows = "".join(f"00{i},sip:198.51.100.9\n" for i in range(1000))
    (folder / "routes.csv").write_text("match,to\n" + rows)
    status, lines = check(folder, BASE + "routes-file: routes.csv")
    assert status == 0 and lines[-1].endswith("(and 995 more like this)")
    assert [re.search(r"routes.csv:(\d+): warning", line)[1] for line in lines] == list("23456")


def test_root_is_told_what_the_service_could_not_read(folder, tmp_path):
    etc = shutil.copytree(folder, tmp_path / "etc/sipweir").parent
    (etc / "passwd").write_text("sipweir:x:64001:64001::/:/bin/false\n")
    (etc / "sipweir/sipweir.yaml").write_text(
        BASE + f"tls:\n  certificate: node.pem\n  key: node.key\n  ca: {folder}/ca.pem\n")
    for path in etc, etc / "sipweir", etc / "sipweir/sipweir.yaml", etc / "sipweir/node.pem":
        path.chmod(0o755)

    def warnings():
        script = 'mount --bind "$0" /etc && exec "$1" -c /etc/sipweir/sipweir.yaml --check'
        return subprocess.run(["unshare", "--mount", "sh", "-c", script, etc, BIN / "sipweir"],
                              check=True, capture_output=True, text=True).stderr

    assert re.search(r":10: warning: .* cannot read /etc/sipweir/node.key", warnings())
    os.chown(etc / "sipweir/node.key", 0, 64001)
    (etc / "sipweir/node.key").chmod(0o640)
    assert re.fullmatch(r".*:11: warning: .*/ca.pem.*\n", warnings())


def test_a_start_and_a_reload_warn_as_the_check_does_and_go_on(lab):
    node = lab.start(workers=0, metrics={"listen": "192.0.2.77:9560"},
                     css={"listen": None, "certificate": "none.pem", "key": "none.key"})

    def warnings_in(text):
        return re.findall(r"(?m)^sipweir: (.*: warning: .*)", text)

    def checked():
        done = lab.edge.run(BIN / "sipweir", "-c", node.dir / "sipweir.yaml", "--check")
        return warnings_in(done.stderr.decode())

    first = checked()
    assert len(first) == 3 and warnings_in(node.log()) == first
    node.ctl("tunnel", "add", "added", "7")
    node.config["routes"].append({"match": "0044", "to": "sip:198.51.100.1:5080"})
    node.config["routes"].append({"match": "c.example", "to": "sip:198.51.100.1:5080"})
    node.save()
    second = checked()
    assert len(second) == 5 and node.ctl("reload")["warnings"] == second
    assert warnings_in(node.log()) == first + second
    alice = phone(lab)
    call(alice, trunk(lab))
    alice.ask(alice.request("MESSAGE", "sip:bob@c.example"), 482)


@pytest.mark.parametrize("changes", [
    {"metrics": {"listen": "127.0.0.1:5060"}},
    {"metrics": {"listen": "0.0.0.0:8080"}},
    {"core": {"ip-routes": [{"to": "10.1.2.3/8", "via": "198.51.100.9"}]}},
    {"core": {"ip-routes": [{"to": "10.0.0.0/8", "via": "2001:db8:c::9"}]}},
], ids=["sip-port", "two-listeners", "host-bits", "families"])
def test_what_the_check_refuses_does_not_start(lab, changes):
    node = lab.node(**changes)
    assert re.search("Address already in use|cannot set", refusal_of(node))
    assert lab.edge.run(BIN / "sipweir", "-c", node.dir / "sipweir.yaml", "--check",
                        check=False).returncode == 1
