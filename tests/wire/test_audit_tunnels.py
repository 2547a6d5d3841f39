"""`sipweirctl audit` on tunnels and mirrors, on several files, and on captures with no SIP."""

import ipaddress
import json
import re
import struct
import zlib

import pytest

from captures import (GRE, SYN, TCP, UDP, V4, V6, audit, ether_type, ethernet, fragments, ip,
                      on_ethernet, pcap, pick, request, run, tcp, tshark_messages, udp)
from sip import Message, phone

OUTER, OUTER_6 = ("203.0.113.1", "203.0.113.2"), ("2001:db8:f::1", "2001:db8:f::2")


def gtp(flags, rest):
    return struct.pack("!BBHI", flags, 255, len(rest), 7) + rest


def vxlan(packet, network=1):
    return struct.pack("!II", 8 << 24, network << 8) + ethernet(packet)


# The key in the JSON, the port, and how a packet is wrapped.
TUNNELS = [
    ("vxlan", 4789, vxlan),
    ("vxlan", 4789, lambda p: b"\x88\0\0\7\0\0\1\0" + ethernet(p, b"\x81\0\0\5" + ether_type(p))),
    ("vxlan", 4790, lambda p: b"\x0c\0\0" + bytes([1 + (p[0] >> 4 == 6)]) + b"\0\0\1\0" + p),
    ("geneve", 6081, lambda p: b"\0\0\x65\x58\0\0\1\0" + ethernet(p)),
    ("geneve", 6081, lambda p: b"\3\0" + ether_type(p) + b"\0\0\1\0\1\x08\1\2" + bytes(8) + p),
    ("tzsp", 37008, lambda p: b"\1\0\0\1\1" + ethernet(p)),
    ("tzsp", 37008, lambda p: b"\1\0\0\1\0\x0a\1\1\x28\4\0\0\0\1\1" + ethernet(p)),
    ("gtp_u", 2152, lambda p: gtp(0x30, p)),
    ("gtp_u", 2152, lambda p: gtp(0x32, b"\0\1\0\x85" + p)),
    ("gtp_u", 2152, lambda p: gtp(0x34, b"\0\0\0\x40\1\x08\x68\x85\1\x10\1\0" + p)),
]


def hep3(payload, ends=V4, protocol=UDP, kind=1, chunk=15):
    addresses = [ipaddress.ip_address(end).packed for end in ends]
    first = 3 if ends == V4 else 5
    chunks = b"".join(struct.pack("!IH", number, 6 + len(value)) + value for number, value in [
        (1, b"\2" if ends == V4 else b"\x0a"), (2, bytes([protocol])), (first, addresses[0]),
        (first + 1, addresses[1]), (7, b"\x13\xc6"), (8, b"\x13\xc4"), (11, bytes([kind])),
        (chunk, payload), (5 << 16 | 15, b"a vendor's")])
    return b"HEP3" + struct.pack("!H", 6 + len(chunks)) + chunks


def to_port(payload, port, ends=OUTER):
    return ip(udp(payload, (50000, port)), ends=ends)


def test_each_tunnel_is_read_as_tshark_reads_it(tmp_path):
    packets, names = [], []
    for number, (_, port, wrap) in enumerate(TUNNELS):
        def sip(case):
            names.append(f"{case}-{number}")
            return request(names[-1], 2000)

        packets += [to_port(wrap(ip(udp(sip("plain")))), port),
                    to_port(wrap(ip(udp(sip("six")), ends=V6)), port, OUTER_6),
                    to_port(wrap(ip(tcp(sip("stream"), 1, ports=(41000 + number, 5060)), TCP)),
                            port),
                    to_port(vxlan(to_port(wrap(ip(udp(sip("nested")))), port)), 4789, OUTER_6)]
        packets += [to_port(wrap(piece), port) for piece in fragments(udp(sip("inside")), number)]
        packets += fragments(udp(wrap(ip(udp(sip("outside")))), (9, port)), number, ends=OUTER)
        for i, piece in enumerate(fragments(udp(sip("both")), 99 + number, ends=V6)):
            packets += fragments(udp(wrap(piece), (9, port)), 2 * number + i, 400, ends=OUTER_6)
    (path := tmp_path / "all.pcap").write_bytes(on_ethernet(packets))
    expected = tshark_messages(path)
    assert [name for _, name in expected] == names
    found = audit(path.read_bytes())
    assert (found["messages"], found["tcp"], found["incomplete"]) == (len(names), len(TUNNELS), [])
    assert pick(found["oversized"], "frame", "call_id") == [
        row for row in expected if "stream" not in row[1]]
    assert set(pick(found["oversized"], "size", "limit", "destination")) == {
        (2000, 1472, "192.0.2.1:5060"), (2000, 1452, "[2001:db8:a::1]:5060")}


@pytest.mark.parametrize("key, port, wrap", TUNNELS)
def test_a_tunnel_is_known_on_another_port_and_leaves_sip_on_its_own_alone(key, port, wrap):
    found = audit(on_ethernet([to_port(wrap(ip(udp(request("a")))), 9999),
                               to_port(request("b"), port), to_port(b"\r\n" + request("c"), port)]))
    assert (found["messages"], found["encapsulations"][key]) == (3, 1)


def test_networks_with_the_same_addresses_are_kept_apart():
    pieces = [[to_port(vxlan(piece, network), 4789)
               for piece in fragments(udp(request(f"n{network}", 2000)), 1)] for network in (1, 2)]
    found = audit(on_ethernet(packet for pair in zip(*pieces) for packet in pair))
    assert (pick(found["oversized"], "call_id"), found["incomplete"]) == (["n1", "n2"], [])


def test_a_lost_fragment_is_told_inside_and_outside():
    found = audit(on_ethernet([
        to_port(gtp(0x30, fragments(udp(request("inside", 2000)), 1)[0]), 2152),
        fragments(udp(vxlan(ip(udp(request("outside", 2100)))), (9, 4789)), 2, ends=OUTER)[0],
        fragments(udp(hep3(request("hep", 2200)), (9, 9060)), 3, ends=OUTER)[0]]))
    assert pick(found["incomplete"], "call_id", "size") == [
        ("inside", 2000), ("outside", 2100), ("hep", 2200)]


def test_hep_is_judged_by_the_addresses_and_the_transport_that_it_tells_of():
    old = b"\x10\2\x11\x13\xc6\x13\xc4\xc0\0\2\x0a\xc0\0\2\1"
    found = audit(on_ethernet([
        *(to_port(copy, 9060) for copy in [
            hep3(request("fits", 1452), V6), hep3(request("six", 1453), V6),
            hep3(request("stream", 3000), protocol=TCP), hep3(request("log", 3000), kind=100),
            hep3(zlib.compress(request("packed", 1600)), chunk=16),
            b"\1" + old + request("one", 1500), b"\2" + old + bytes(12) + request("two", 1500)]),
        *fragments(udp(hep3(request("pieces", 4000)), (9, 9060)), 1, ends=OUTER)]))
    assert (found["messages"], found["tcp"], found["reassembled"]) == (7, 1, 0)
    assert pick(found["oversized"], "call_id", "size", "source") == [
        ("six", 1453, "[2001:db8:a::10]:5062"),
        *((name, size, "192.0.2.10:5062")
          for name, size in [("packed", 1600), ("one", 1500), ("two", 1500), ("pieces", 4000)])]


@pytest.mark.parametrize("step", [1, 7, 1400, 9000])
@pytest.mark.parametrize("joined", [0, 300])
def test_hep_over_tcp_is_read_however_it_is_cut(step, joined):
    stream = b"".join(hep3(request(f"m{i}", 1500 + i)) for i in range(4))
    packets = [ip(tcp(stream[at:at + step], 1 + at, ports=(9, 9060)), TCP, OUTER)
               for at in range(joined, len(stream), step)]
    if not joined:
        packets[:2] = [ip(tcp(b"", 0, SYN, ports=(9, 9060)), TCP, OUTER), *packets[1::-1]]
    assert pick(audit(on_ethernet(packets))["oversized"], "call_id", "size", "transport") == [
        (f"m{i}", 1500 + i, "udp") for i in range(bool(joined), 4)]


def test_every_cut_of_a_tunnel_is_survived():
    frames = [ethernet(to_port(whole[:size], port)) for port, whole in [
        *((port, wrap(ip(udp(b"x" * 9)))) for _, port, wrap in TUNNELS), (9060, hep3(b"x" * 9))]
        for size in range(len(whole))]
    found = audit(pcap(frames))
    assert (found["frames"], found["messages"]) == (len(frames), 0)


def test_several_files_are_one_capture(tmp_path):
    head, tail = fragments(udp(request("across", 2000)), 1)
    (tmp_path / "a").write_bytes(on_ethernet([ip(udp(request("first", 1600))), head]))
    (tmp_path / "b").write_bytes(on_ethernet([tail]))
    (tmp_path / "c").write_bytes(on_ethernet([ip(udp(b"")), ip(tcp(request("t"), 1), TCP)],
                                             seconds_apart=5))
    done = run("--json", "audit", "a", "none", "b", "c", "c", cwd=tmp_path)
    found = json.loads(done.stdout)
    assert done.returncode == 1 and b"cannot read none" in done.stderr
    assert pick(found["oversized"], "file", "frame", "call_id") == [
        ("a", 1, "first"), ("b", 1, "across")]
    assert (found["files"], found["tcp"], found["incomplete"]) == (4, 2, [])
    text = run("audit", "a", "b", cwd=tmp_path).stdout.decode()
    assert re.search(r"2:1 +OPTIONS +2000", text) and "\n  2  b\n" in text


def test_with_no_sip_it_says_what_there_is():
    def told(*packets):
        return run("audit", "-", data=on_ethernet(packets)).stdout.decode()

    media = [to_port(vxlan(to_port(b"\x80" + bytes(171), 10000)), 4789)] * 3
    text = told(*media, to_port(b"?" * 20, 7777), ip(b"\0\0\x12\x34", GRE))
    assert re.search(r"3 +RTP or RTCP +10000\n", text) and re.search(r"1 +other UDP +7777", text)
    assert "3 frames came in VXLAN" in text and "TLS" not in text and "IPsec" not in text
    text = told(*media, ip(tcp(b"\x17\3\3\0\2ab", 1, ports=(40000, 5061)), TCP))
    assert re.search(r"1 +TLS +5061", text) and "inside TLS" in text and "IPsec" not in text
    assert "inside IPsec" in told(ip(bytes(24), 50)) and "TLS" not in told()


@pytest.mark.parametrize("method", ["INVITE", "MESSAGE"])
def test_two_passes_add_what_a_node_adds(lab, method):
    lab.start(routes=[{"match": "b.example", "to": "sip:192.0.2.11:5070"},
                      {"match": "c.example", "to": "sip:192.0.2.11:5080"}])
    sender, server = phone(lab), phone(lab, 5070, "192.0.2.11")
    sent = sender.request(method, "sip:bob@b.example", {"From": "<sip:al@example.com>;tag=1"})
    sender.send(sent)
    via = b"Via: SIP/2.0/UDP 192.0.2.11:5070;branch=z9hG4bKserver\r\n"
    callee = phone(lab, 5080, "192.0.2.11")
    server.send(Message(server.expect(method).data.replace(b"b.example SIP/2.0\r\n",
                                                           b"c.example SIP/2.0\r\n" + via, 1)))
    found = audit(on_ethernet([ip(udp(sent.data))]), "--max-size", len(sent), "--passes", 2,
                  "--between", len(via))
    assert pick(found["at_risk"], "size_after") == [len(callee.expect(method))]
