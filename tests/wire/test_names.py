"""Next hops by name (RFC 3263), with dnsmasq as the name server."""

import socket

import pytest

from lab import wait_for
from servers import Server, wait_for_states
from sip import Listener, Stream, open_socket, phone, trunk

RECORDS = """
local-ttl=60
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
    lab.start_name_server(RECORDS)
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


def pool_records(*targets):
    """Each is a port of the trunk, its priority and its weight. They last for 5 seconds."""
    return "local-ttl=5\nhost-record=far.example,198.51.100.10\n" + "".join(
        f"srv-host=_sip._udp.pool.example,far.example,{port},{priority},{weight}\n"
        for port, priority, weight in targets)


def start_with_pool(lab, **changes):
    return lab.start(dns={"servers": ["127.0.0.1"]}, timers={"failover": 1}, **{
        "routes": [{"match": "b.example", "to": "sip:pool.example"}], **changes})


def test_calls_are_shared_and_no_cancel_strays_when_the_records_change(lab):
    servers = [Server(lab, "198.51.100.10", port) for port in (5070, 5072, 5074)]
    for server in servers:
        server.requests = 180
    name_server = lab.start_name_server(pool_records((5070, 1, 5), (5072, 1, 5)))
    node, alice = start_with_pool(lab), phone(lab)
    invites = [alice.request("INVITE", "sip:bob@b.example") for _ in range(200)]
    for invite in invites:
        alice.ask(invite, 180)
    assert 70 < len(servers[0].calls()) < 130
    name_server.kill()
    name_server.wait()
    lab.start_name_server(pool_records((5074, 1, 5)))
    wait_for(lambda: alice.ask(alice.request("MESSAGE", "sip:bob@b.example"), 180) and
             servers[2].got, "the new records")
    for invite in invites:
        alice.send(invite.companion("CANCEL"))
    wait_for(lambda: all(server.calls("CANCEL") == server.calls() for server in servers),
             "each CANCEL to follow its INVITE")
    assert node.count("to-transaction") == 0


@pytest.mark.parametrize("answer", [None, 503])
@pytest.mark.parametrize("stream", [False, True])
def test_the_second_target_takes_over(lab, answer, stream):
    first, second = (Server(lab, "198.51.100.10", port) for port in (5070, 5072))
    first.requests = answer
    lab.start_name_server(pool_records((5070, 1, 0), (5072, 2, 0)))
    node = start_with_pool(lab)
    alice = Stream.connect(lab.phones, "192.0.2.10") if stream else phone(lab)
    for _ in range(3):
        alice.send(alice.request("INVITE", "sip:bob@b.example"))
        assert not stream or alice.expect(200)
    wait_for(lambda: "198.51.100.10:5070 over UDP is down" in node.log(), "the log line")
    # The workers are told just after that, and by the channel that this question takes too.
    assert node.count("forwarded") >= 3
    tried = first.calls()
    last = alice.send(alice.request("INVITE", "sip:bob@b.example"))
    wait_for(lambda: last["Call-ID"] in second.calls(), "the next call")
    assert first.calls() == tried


def test_a_trunk_has_a_member_for_each_address_and_keeps_them_without_dns(lab):
    servers = [Server(lab, "198.51.100.10", port) for port in (5070, 5072)]
    servers[0].probes = None
    name_server = lab.start_name_server(pool_records((5070, 1, 0), (5072, 2, 0)))
    node = start_with_pool(lab, routes=[{"match": "b.example", "trunk": "t"}], trunks=[
        {"name": "t", "probe": "200 ms", "servers": ["sip:pool.example", "sip:none.example"]}])
    wait_for_states(node, "down", "up", "down")
    assert [row["address"] for row in node.ctl("trunks")] == [
        "198.51.100.10:5070", "198.51.100.10:5072", None]
    name_server.kill()
    wait_for(lambda: "its last addresses stay in use" in node.log(), "the TTL to end", 20)
    node.stop()
    node.start()
    alice = phone(lab)
    assert alice.ask(alice.request("INVITE", "sip:bob@b.example"), 200)["Contact"] == (
        f"<{servers[1].uri}>")
