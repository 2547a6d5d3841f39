"""The limits, to the byte, and the remedies in their order."""

import pytest

from lab import Host, wait_for
from sip import Listener, Stream, Udp, phone, sdp, trunk

BOB = "sip:bob@b.example"
SAFE = {"Proxy-Require": "congestion-safe"}


def assert_limit(sender, target, uri, limit):
    """A request that leaves with `limit` bytes passes, and one with a byte more does not."""
    def sized(size):
        return sender.request("OPTIONS", uri).padded(size)

    largest = int(sender.ask(sized(limit + 100), 513)["Max-Size"])
    refusal = sender.ask(sized(largest + 1), 513)
    assert (refusal["Proxy-Max-Size"], refusal["Proxy-Seen-Size"]) == (str(limit), str(limit + 1))
    sender.send(sized(largest))
    assert len(target.answer("OPTIONS")) == limit
    sender.expect(200)


@pytest.mark.parametrize("ingress", ["udp", "tcp"])
@pytest.mark.parametrize("settings, address, limit", [
    ({}, "198.51.100.10", 1472),
    ({"core": {"mtu": 1300}, "route": {"to": "sip:[2001:db8:c::10]"}}, "2001:db8:c::10", 1252),
    ({"core": {"max-size": 1300}}, "198.51.100.10", 1300),
    ({"core": {"max-size": 1300}, "route": {"max-size": 900}}, "198.51.100.10", 900),
], ids=["mtu", "ipv6 mtu", "interface", "route"])
def test_the_limits_of_udp(lab, ingress, settings, address, limit):
    lab.start(**settings)
    sender = phone(lab) if ingress == "udp" else Stream.connect(lab.phones, "192.0.2.10")
    assert_limit(sender, trunk(lab, address=address), BOB, limit)


@pytest.mark.parametrize("transport", ["udp", "tcp", "tls"])
def test_the_targets_own_limit_holds_for_its_transport(lab, certificates, transport):
    lab.start(tls={"certificate": str(certificates / "node.pem"),
                   "key": str(certificates / "node.key"), "ca": str(certificates / "ca.pem")})
    sender = trunk(lab, 5080)
    alice = phone(lab) if transport == "udp" else Stream.connect(
        lab.phones, "192.0.2.10", transport == "tls" and certificates / "ca.pem")
    alice.register("alice", ";max-size=1000")
    assert_limit(sender, alice, "sip:alice@example.com", 1000)

    sender.send(sender.request("OPTIONS", "sip:alice@example.com"))
    alice.answer("OPTIONS", 413, {"Max-Size": 800})
    sender.expect(413)
    assert_limit(sender, alice, "sip:alice@example.com", 800)

    far = trunk(lab, 5070) if transport == "udp" else Listener(
        lab.trunk, "198.51.100.10", 5070, transport == "tls" and certificates / "trunk")
    assert_limit(sender, far, f"sip:198.51.100.10:5070;transport={transport};max-size=700", 700)


def test_a_limit_for_another_transport_does_not_hold(lab):
    lab.start()
    alice, sender = phone(lab), trunk(lab)
    alice.register("alice", ";transport=tcp;max-size=700")
    assert_limit(sender, alice, "sip:alice@example.com", 1472)


@pytest.mark.parametrize("far, hop, overhead", [
    ("203.0.113.10/24", "203.0.113.1/24", 28), ("2001:db8:f::10/64", "2001:db8:f::1/64", 48)])
def test_the_path_mtu_is_learned_from_a_router_and_ages_out(lab, far, hop, overhead):
    address = far.split("/")[0]
    beyond = Host(lab)
    lab.trunk.wire_to(beyond, "narrow", far)
    lab.trunk.ip("link set narrow mtu 1300 up",
                 f"addr add {hop} dev narrow" + " nodad" * (":" in hop))
    lab.trunk.run("sysctl", "net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
    beyond.ip(f"route add default via {hop.split('/')[0]}")
    node = lab.start(core={"gateways": ["198.51.100.10", "2001:db8:c::10"]}, timers={"path-mtu": 3},
                     route={"to": f"sip:[{address}]" if ":" in address else f"sip:{address}"})
    sender = phone(lab)
    target = Udp(beyond, address, node="2001:db8:c::1" if ":" in address else "198.51.100.1")

    lost = sender.send(sender.request("OPTIONS", BOB).padded(1350))
    node.wait_for_count("path-mtu-learned", 1)
    sender.ask(lost, 513)
    sender.send(sender.request("OPTIONS", BOB))
    target.answer("OPTIONS")
    sender.expect(200)
    assert_limit(sender, target, BOB, 1300 - overhead)
    wait_for(lambda: sender.send(lost) and not sender.receive(0.2), "the MTU to be forgotten")

    # A kept request is measured again, since its sender does not repeat it.
    node.wait_for_count("path-mtu-learned", 2)
    wait_for(lambda: (client := Stream.connect(lab.phones, "192.0.2.10"))
             and client.ask(client.request("OPTIONS", BOB).padded(1340), 513)
             and node.count("path-mtu-learned") == 3, "a third error")


def test_remedies_are_tried_in_order(lab):
    node = lab.start(route={"oversize": ["compact", "tcp", "indirect", "fragment"],
                            "external-body": True})
    sender, target = phone(lab), trunk(lab)

    loose = sender.request("OPTIONS", BOB, {"Subject": "a" + " " * 200 + "b"}).padded(1500)
    sender.send(loose)
    compact = target.answer("OPTIONS")
    assert b"\r\ns:a b\r\n" in compact.data and compact["X-Pad"] == loose["X-Pad"]
    sender.expect(200)

    sender.ask(sender.request("MESSAGE", BOB, body=bytes(5000)), 202)
    assert target.answer("MESSAGE")["Content-Type"].startswith("message/external-body")

    sender.send(sender.request("OPTIONS", BOB).padded(30000))
    assert len(target.answer("OPTIONS")) > 30000
    sender.expect(200)
    sender.ask(sender.request("OPTIONS", BOB, SAFE).padded(30000), 513)
    assert (node.count("compacted"), node.count("fragmented")) == (1, 1)

    listener = Listener(lab.trunk, "198.51.100.10", 5060)
    request = sender.send(sender.request("INVITE", BOB, body=sdp(80)).padded(5000))
    invite = listener.answer("INVITE", 486)
    assert invite["Via"].startswith("SIP/2.0/TCP ") and node.count("indirected") == 1
    listener.expect("ACK")
    sender.send(request.companion("ACK", sender.expect(486)))
    node.wait_until_held(0, 0)


@pytest.mark.parametrize("address", ["192.0.2.10", "2001:db8:a::10"])
def test_fragments_never_pass_the_targets_own_limit(lab, address):
    lab.start(access={"oversize": ["fragment"]})
    alice, sender = phone(lab, address=address), trunk(lab)
    alice.register("alice", ";max-size=4000")
    sender.send(sender.request("MESSAGE", "sip:alice@example.com", body=bytes(3000)))
    assert alice.answer("MESSAGE").body == bytes(3000)
    sender.expect(200)
    sender.ask(sender.request("MESSAGE", "sip:alice@example.com", body=bytes(4000)), 513)


@pytest.mark.parametrize("policy", ["drop", "fragment"])
def test_an_oversized_response(lab, policy):
    node = lab.start(access={"oversize-response": policy})
    caller, callee = phone(lab), trunk(lab)
    caller.send(caller.request("INVITE", BOB, {"Call-ID": "big-answer"}, sdp(80)))
    callee.answer("INVITE", 200, body=sdp(80) + b"a=x\r\n" * 500)
    if policy == "fragment":
        caller.expect(200)
        assert node.held() == (0, 80)
    else:
        wait_for(lambda: "big-answer" in node.log(), "the drop to be logged")
        assert node.held() == (80, 0) and node.count("too-large-dropped") == 1
        caller.expect_nothing(0)


def test_congestion_safe_requests_are_paced(lab):
    lab.start(limits={"pacing-queue": 2}, timers={"transaction": 2})
    sender, target = phone(lab), trunk(lab)
    requests = [sender.send(sender.request("MESSAGE", BOB, SAFE)) for _ in range(4)]
    assert sender.expect(503)["Call-ID"] == requests[3]["Call-ID"]
    first = target.expect("MESSAGE")
    target.expect_nothing(0.2)

    sender.send(sender.request("INFO", BOB))
    target.expect("INFO")
    target.send(first.response(100))
    assert target.expect("MESSAGE")["Call-ID"] == requests[1]["Call-ID"]
    target.send(first.response(200))
    sender.expect(200)
    # The second is never answered, and its timeout frees the hop.
    assert target.expect("MESSAGE")["Call-ID"] == requests[2]["Call-ID"]
    assert sender.expect(408)["Call-ID"] == requests[1]["Call-ID"]


def test_a_170_frees_the_hop_and_a_congestion_safe_ack_is_never_fragmented(lab):
    node = lab.start(core={"oversize-response": "fragment"})
    sender, target = phone(lab), trunk(lab)
    for _ in range(2):
        sender.send(sender.request("MESSAGE", BOB, SAFE))
    target.answer("MESSAGE", 170)
    target.expect("MESSAGE", timeout=3)
    for headers in SAFE, {}:
        sender.send(sender.request("ACK", BOB, headers).padded(2000))
    assert target.expect("ACK")["Proxy-Require"] is None
    assert node.count("too-large-dropped") == 1


def test_cancel_does_not_wait_for_its_turn(lab):
    node = lab.start()
    sender, target = phone(lab), trunk(lab)
    ringing = sender.send(sender.request("INVITE", BOB, SAFE, sdp(80)))
    target.answer("INVITE", 180)
    sender.expect(180)
    sender.send(sender.request("MESSAGE", BOB, SAFE))
    target.expect("MESSAGE")
    queued = sender.request("INVITE", BOB, SAFE, sdp(80))
    sender.ask(queued, 100)
    sender.ask(queued.companion("CANCEL"), 200)
    sender.send(queued.companion("ACK", sender.expect(487)))
    sender.ask(ringing.companion("CANCEL"), 200)
    target.expect("CANCEL")
    assert node.held() == (80, 0)


def test_a_congestion_managed_interface_is_not_paced(lab):
    lab.start(core={"congestion-managed": True})
    sender, target = phone(lab), trunk(lab)
    sent = {sender.send(sender.request("MESSAGE", BOB, SAFE))["Call-ID"] for _ in range(3)}
    assert {target.expect("MESSAGE")["Call-ID"] for _ in sent} == sent
