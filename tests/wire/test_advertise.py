"""`advertise`, `port` and `tls-port`: what the node calls itself, and where it listens."""

import re
import socket
import ssl

import pytest

from sip import Stream, call, hang_up, open_socket, phone, sdp, trunk


def at_port(agent, port):
    agent.node = (agent.node[0], port)
    return agent


def hosts(message, name):
    return [re.search(r"(?:@|/\w+ )([^;>]+)", value)[1] for value in message.values(name)]


@pytest.mark.parametrize("advertise, shown", [
    (None, "192.0.2.1:5070"), ("Edge.Example.NET", "edge.example.net:5070"),
    ("203.0.113.7:5060", "203.0.113.7"), ("203.0.113.7:6000", "203.0.113.7:6000"),
    ("2001:db8::7", "192.0.2.1:5070")])
def test_a_call_names_the_node_as_each_side_knows_it(lab, advertise, shown):
    lab.start(access={"port": 5070, "advertise": advertise}, core={"advertise": "core.example"})
    alice, far = at_port(phone(lab), 5070), trunk(lab)
    alice.socket.connect(alice.node)
    invite, ok = call(alice, far)
    assert hosts(invite, "Via")[0] == "core.example"
    assert hosts(ok, "Record-Route") == ["core.example", shown]
    far.send(far.in_dialog("INFO", invite, 2))
    assert hosts(alice.answer("INFO"), "Via")[0] == shown
    far.expect(200)
    hang_up(alice, far, ok)


def test_the_advertised_name_is_an_alias_on_our_ports_alone(lab):
    lab.start(access={"port": 5070, "advertise": "203.0.113.7:6000"}, core={"port": 5080})
    alice, far = at_port(phone(lab), 5070), at_port(trunk(lab), 5080)
    alice.register("alice", headers={"Route": "<sip:203.0.113.7:6000;lr>"})
    alice.ask(alice.request("OPTIONS", "sip:203.0.113.7:6000"), 200)
    far.send(far.request("MESSAGE", "sip:alice@203.0.113.7:6000"))
    alice.answer("MESSAGE")
    far.expect(200)
    alice.ask(alice.request("OPTIONS", "sip:203.0.113.7:6001"), 403)
    alice.ask(alice.request("OPTIONS", "sip:192.0.2.1:5060"), 403)
    at_port(alice, 5060).send(alice.request("OPTIONS", "sip:example.com"))
    alice.expect_nothing()


def test_sizes_are_exact_with_a_long_name(lab):
    name = ".".join(["a" * 60] * 4)
    lab.start(access={"advertise": f"{name}:6000"}, core={"advertise": name, "max-size": 1400})
    alice, far = phone(lab), trunk(lab)

    def invite(size):
        return alice.request("INVITE", "sip:bob@b.example", body=sdp(80)).padded(size)

    most = int(alice.ask(invite(1300), 513)["Max-Size"])
    alice.ask(invite(most + 1), 513)
    alice.send(invite(most))
    assert len(far.expect("INVITE")) == 1400


@pytest.mark.parametrize("port, shown", [(5070, "example.com:5070;transport=tcp"),
                                         (443, "example.com:443;transport=tls")])
def test_streams_are_taken_on_the_configured_ports(lab, certificates, port, shown):
    lab.start(access={"port": 5070, "tls-port": 443, "advertise": "example.com"},
              tls={"certificate": str(certificates / "node.pem"),
                   "key": str(certificates / "node.key")})
    connection = open_socket(lab.phones, "192.0.2.10", 0, socket.SOCK_STREAM)
    connection.connect(("192.0.2.1", port))
    if port == 443:
        context = ssl.create_default_context(cafile=certificates / "ca.pem")
        connection = lab.cleanup.enter_context(
            context.wrap_socket(connection, server_hostname="example.com"))
    alice, far = Stream(connection), trunk(lab)
    invite, _ = call(alice, far)
    assert f"@{shown};lr>" in invite.values("Record-Route")[1]
    hang_up(far, alice, invite)


def test_a_dialog_outlives_a_reload_that_begins_to_advertise(lab):
    node = lab.start()
    alice, far = phone(lab), trunk(lab)
    _, ok = call(alice, far)
    node.config["interfaces"][1]["advertise"] = "core.example"
    node.reload()
    alice.send(alice.in_dialog("BYE", ok, 2))
    assert hosts(far.answer("BYE"), "Via")[0] == "core.example"
    alice.expect(200)


def test_a_strict_router_may_use_the_advertised_name(lab):
    lab.start(core={"advertise": "core.example"})
    alice, far = phone(lab), trunk(lab)
    invite, _ = call(alice, far)
    first, second = invite.values("Record-Route")
    bye = far.in_dialog("BYE", invite, 2, {"Route": f"{second}, {invite['Contact']}"})
    far.send(bye.data.replace(bye.uri.encode(), first.strip("<>").encode(), 1))
    assert alice.expect("BYE").uri == alice.contact()


def test_a_dialog_outlives_a_change_of_the_advertised_address_and_port(lab):
    node = lab.start(access={"advertise": "203.0.113.7:6000"})
    alice, far = phone(lab), trunk(lab)
    (invite, _), (_, ok) = call(alice, far), call(alice, far)
    node.config["interfaces"][0]["advertise"] = "203.0.113.8:6002"
    node.config["aliases"] = ["203.0.113.7"]
    node.reload()
    hang_up(far, alice, invite)
    hang_up(alice, far, ok)
