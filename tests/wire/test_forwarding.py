"""SIP over UDP through the real programs, and the kernel beside them."""

import re
import socket
import struct

import pytest

from lab import wait_for
from sip import Udp, call, hang_up, open_socket, phone, sdp, trunk


@pytest.mark.parametrize("settings", [
    {},
    {"workers": [0, 0]},
    {"vector": "portable"},
    {"access": {"device": "net_pcap0,iface=veth-access"}},
], ids=["one worker", "two workers", "portable", "a vdev"])
def test_calls_reserve_and_release(lab, settings):
    lab.edge.ip("link set veth-access up")
    node = lab.start(**settings)
    caller, callee = phone(lab), trunk(lab)
    calls = [call(caller, callee) for _ in range(8)]
    node.wait_until_held(0, 800)
    rows = sorted(node.ctl("reservations"), key=lambda row: row["call_id"])
    assert all(0 <= row.pop("age") < 60 for row in rows) and rows == [
        {"call_id": ok["Call-ID"], "tunnel": "core-a", "rate": 100, "state": "confirmed",
         "overdraft": 0} for _, ok in calls]

    refusal = caller.ask(caller.request("INVITE", "sip:bob@b.example", body=sdp(201)), 503)
    assert refusal["Warning"].startswith("370 ") and refusal["Retry-After"] is None
    for invite, ok in calls[:4]:
        hang_up(caller, callee, ok)
    for invite, ok in calls[4:]:
        hang_up(callee, caller, invite)
    node.wait_until_held(0, 0)
    assert node.ctl("reservations") == []


def test_a_call_crosses_from_ipv6_to_ipv4(lab):
    lab.start()
    caller, callee = phone(lab, address="2001:db8:a::10"), trunk(lab)
    invite, _ = call(caller, callee)
    assert [value.split("@")[1] for value in invite.values("Record-Route")] == [
        "198.51.100.1;lr>", "[2001:db8:a::1];lr>"]
    hang_up(callee, caller, invite)


@pytest.mark.parametrize("address, size", [("192.0.2.10", 65507), ("2001:db8:a::10", 65527)])
def test_the_largest_datagram_is_reassembled_and_refused(lab, address, size):
    node = lab.start(workers=[0, 0])
    caller = phone(lab, address=address)
    invite = caller.request("INVITE", "sip:bob@b.example", body=sdp(80)).padded(size)
    refusal = caller.ask(invite, 513)
    assert refusal["Proxy-Max-Size"] == "1472"
    assert int(refusal["Proxy-Seen-Size"]) > size
    caller.send(invite.companion("ACK", refusal))
    node.wait_for_count("ack-absorbed", 1)


def test_the_first_message_to_an_unknown_neighbour_waits(lab):
    lab.start(route={"to": "sip:198.51.100.77"})
    caller = phone(lab)
    caller.send(caller.request("OPTIONS", "sip:bob@b.example"))
    wait_for(lambda: b"198.51.100.77" in lab.edge.run("ip", "neigh").stdout, "the ARP request")
    lab.trunk.ip("addr add 198.51.100.77/24 dev eth0")
    trunk(lab, address="198.51.100.77").expect("OPTIONS")


def test_gateways_and_later_routes_are_followed(lab):
    lab.trunk.ip("addr add 203.0.113.5/32 dev lo")
    node = lab.start(route={"to": "sip:203.0.113.5"})
    caller, callee = phone(lab), Udp(lab.trunk, "203.0.113.5", node="198.51.100.1")
    caller.ask(caller.request("OPTIONS", "sip:bob@b.example"), 503)
    assert node.count("no-route") == 1

    lab.edge.ip("route add 203.0.113.0/24 via 198.51.100.10")
    wait_for(lambda: caller.send(caller.request("OPTIONS", "sip:bob@b.example"))
             and callee.receive(0.1), "the new route")

    node.stop()
    node.config["interfaces"][1]["gateways"] = ["198.51.100.10"]
    node.start()
    caller.send(caller.request("INFO", "sip:bob@b.example"))
    wait_for(lambda: callee.receive().method == "INFO", "the request by the gateway")


def test_hugepages_are_used_where_enough_are_free(lab):
    memory = dict(line.split()[:2] for line in open("/proc/meminfo"))
    if int(memory["HugePages_Free:"]) * int(memory["Hugepagesize:"]) < 1 << 20:
        pytest.skip("less than 1 GiB of hugepages is free")
    node = lab.start()
    caller, callee = phone(lab), trunk(lab)
    hang_up(caller, callee, call(caller, callee)[1])
    with open(f"/proc/{node.dataplane_pid()}/status") as status:
        assert int(re.search(r"HugetlbPages:\s*(\d+)", status.read())[1]) > 0


def test_the_kernel_answers_what_is_not_sip(lab):
    lab.start()
    lab.phones.run("ping", "-c1", "-W3", "-s3000", "192.0.2.1")
    lab.phones.run("ping", "-c1", "-W3", "2001:db8:a::1")
    server = open_socket(lab.edge, "192.0.2.1", 7000, socket.SOCK_DGRAM)
    phone(lab).socket.sendto(b"x" * 5000, ("192.0.2.1", 7000))
    assert server.recv(9000) == b"x" * 5000


def test_vlans_share_a_device(lab):
    node = lab.node(access={"vlan": 100})
    node.config["interfaces"].append({"name": "other", "device": "veth-access", "vlan": [7, 8],
                                      "addresses": ["203.0.113.1/24"]})
    node.start()
    with lab.phones.entered():
        raw = lab.cleanup.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0x0300))
    raw.bind(("eth0", 3))
    raw.settimeout(5)
    mac = raw.getsockname()[4]

    def arp_is_answered(tags, address):
        asked = socket.inet_aton(address)
        arp = struct.pack("!HHHBBH", 0x0806, 1, 0x0800, 6, 4, 1) + mac + asked[:3] + b"\x09"
        raw.send(b"\xff" * 6 + mac + bytes.fromhex(tags) + arp + bytes(6) + asked)
        while b"\x08\x00\x06\x04\x00\x02" not in (frame := raw.recv(2000)):
            pass
        return asked in frame

    assert arp_is_answered("81000064", "192.0.2.1")
    assert arp_is_answered("88a8000781000008", "203.0.113.1")
    before = node.count("unknown-vlan")
    raw.send(b"\xff" * 6 + mac + bytes.fromhex("810000650806") + bytes(46))
    wait_for(lambda: node.count("unknown-vlan") > before, "the frame of another VLAN")


def test_an_unfinished_checksum_is_named(lab):
    node = lab.start()
    lab.phones.run("ethtool", "-K", "eth0", "tx", "on")
    caller = phone(lab)
    caller.send(caller.request("OPTIONS", "sip:192.0.2.1"))
    node.wait_for_count("unfinished-checksum", 1)


def test_checksums_are_left_to_a_port_that_offloads_them(lab):
    lab.start(core={"device": "net_tap0,iface=offload", "addresses": ["203.0.113.1/24"]},
              route={"to": "sip:203.0.113.10"})
    lab.edge.ip(f"link set offload netns {lab.trunk.name}")
    lab.trunk.ip("link set offload address 02:00:00:00:00:99 up",
                 "addr add 203.0.113.10/24 dev offload")
    caller, callee = phone(lab), trunk(lab, address="203.0.113.10")
    # The first call goes by way of the kernel, which resolves the neighbour.
    for _ in range(3):
        hang_up(caller, callee, call(caller, callee)[1])


def test_pcap_stands_in_where_af_xdp_cannot_start(lab):
    lab.phones.ip("link set eth0 mtu 9000")
    node = lab.start(access={"mtu": 9000})
    assert "using pcap" in node.log()
    caller, callee = phone(lab), trunk(lab)
    hang_up(caller, callee, call(caller, callee)[1])
    assert b"DUP" not in lab.phones.run("ping", "-c2", "-i0.2", "192.0.2.1").stdout
    caller.expect_nothing()


def test_a_register_for_another_domain_gets_a_path(lab):
    lab.start()
    alice, registrar = phone(lab, 40000), trunk(lab)
    contact = "sip:alice@10.9.9.9;max-size=1300"
    alice.send(alice.request("REGISTER", "sip:b.example", {"Contact": f"<{contact}>"}))
    path = registrar.answer("REGISTER")["Path"]
    alice.expect(200)

    registrar.send(registrar.request("MESSAGE", contact, {"Route": path}, b"hello"))
    assert alice.answer("MESSAGE")["Route"] is None
    registrar.expect(200)
    registrar.ask(registrar.request("MESSAGE", contact, {"Route": path}, b"x" * 2000), 202)
    assert alice.expect("MESSAGE")["Content-Type"].startswith("message/external-body")
    alice.ask(alice.request("MESSAGE", contact, {"Route": path}), 403)


def test_every_buffer_of_a_port_can_carry_a_frame(lab):
    """Buffers that one worker takes and another frees go round the whole pool."""
    lab.start(workers=[0, 0], access={"spread": True}, limits={"fragments": 256})
    sender, receiver = phone(lab), trunk(lab)
    template = sender.request("OPTIONS", "sip:bob@b.example", {"Call-ID": "NUMBER"}).data
    for start in range(0, 30000, 200):
        for number in range(start, start + (200 if start else 1)):
            sender.send(template.replace(b"NUMBER", b"%d" % number))
        for _ in range(200 if start else 1):
            assert receiver.socket.recv(2000).startswith(b"OPTIONS ")
