"""Next hops by name (RFC 3263), with dnsmasq as the name server."""

import socket

import pytest

from sip import Listener, open_socket, phone, trunk

RECORDS = """
host-record=plain.example,198.51.100.10
host-record=six.example,2001:db8:c::10
host-record=dead.example,198.51.100.11
srv-host=_sip._udp.srv.example,plain.example,5070,10,1
srv-host=_sip._udp.srv.example,dead.example,5071,20,1
naptr-record=naptr.example,20,10,s,SIP+D2U,,_sip._udp.srv.example
naptr-record=naptr.example,10,10,s,SIP+D2T,,_sip._tcp.naptr.example
srv-host=_sip._tcp.naptr.example,dead.example,5071,10,1
srv-host=_sip._tcp.naptr.example,plain.example,5072,20,1
srv-host=_sips._tcp.b.example,plain.example,5073
"""


@pytest.fixture
def node(lab, certificates):
    (lab.dir / "records").write_text(RECORDS)
    lab.edge.spawn("dnsmasq", "--no-daemon", "--no-resolv", "--no-hosts", "--local=/example/",
                   "--bind-interfaces", "--listen-address=127.0.0.1", "--conf-file=records",
                   log="dnsmasq.log")
    lab.edge.wait_for_port(53)
    return lab.start(dns={"servers": ["127.0.0.1"]}, routes=None,
                     tls={"ca": str(certificates / "ca.pem")})


@pytest.mark.parametrize("host, address, port", [
    ("plain.example", "198.51.100.10", 5060), ("Plain.Example.:5099", "198.51.100.10", 5099),
    ("six.example", "2001:db8:c::10", 5060), ("srv.example", "198.51.100.10", 5070)])
def test_a_name_is_resolved_once(lab, node, host, address, port):
    sender, target = trunk(lab, 5080), trunk(lab, port, address)
    for _ in range(2):
        sender.send(sender.request("MESSAGE", f"sip:bob@{host}"))
        target.answer("MESSAGE")
        sender.expect(200)
    assert node.count("to-resolver") == 1


def test_naptr_chooses_tcp_and_a_dead_server_is_passed_over(lab, node):
    sender, target = trunk(lab), Listener(lab.trunk, "198.51.100.10", 5072)
    sender.send(sender.request("MESSAGE", "sip:bob@naptr.example"))
    target.answer("MESSAGE")
    sender.expect(200)


def test_a_certificate_must_name_the_domain_not_the_server(lab, node, certificates):
    sender = trunk(lab)
    target = Listener(lab.trunk, "198.51.100.10", 5073, certificates / "trunk")
    sender.send(sender.request("MESSAGE", "sips:bob@b.example"))
    target.answer("MESSAGE")
    sender.expect(200)


def test_a_name_that_does_not_resolve(lab, node):
    sender = trunk(lab)
    sender.ask(sender.request("MESSAGE", "sip:bob@nowhere.example"), 503)
    assert node.count("unresolved") == 1


def test_a_silent_name_server_holds_up_nothing_else(lab):
    open_socket(lab.edge, "127.0.0.1", 53, socket.SOCK_DGRAM)
    lab.start(dns={"servers": ["127.0.0.1"]})
    sender, caller = trunk(lab), phone(lab)
    sender.send(sender.request("MESSAGE", "sip:bob@slow.example:5060"))
    caller.register("alice")
    caller.send(caller.request("INFO", "sip:bob@b.example"))
    sender.expect("INFO")
    sender.expect(503, timeout=15)
