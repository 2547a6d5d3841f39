import hmac
import socket
import struct
import subprocess

import pytest

from lab import wait_for
from managers import holdings, start_among, uri, wait_until_holding
from sip import open_socket

OURS = 0x8077
REQ, DEC, DRQ, SSQ, OPN, CAT, CC, KA, SSC = 1, 2, 4, 5, 6, 7, 8, 9, 10
PATH, TUNNEL = 1, 2


def item(number, content, kind=1):
    padding = bytes(-len(content) % 4)
    return struct.pack("!HBB", 4 + len(content), number, kind) + content + padding


class Client:
    def __init__(self, host, address="198.51.100.10", secret=None):
        self.socket = open_socket(host, address, 0, socket.SOCK_STREAM)
        self.socket.connect(("198.51.100.1", 3288))
        self.secret, self.sent, self.received, self.log = secret, 99, None, []

    def send(self, op, *items, client=OURS):
        body = b"".join(items)
        if self.secret:
            body += item(16, struct.pack("!II", 7, self.sent) + bytes(12))[:-12]
            self.sent = (self.sent + 1) % 2**32
        data = struct.pack("!BBHI", 0x10, op, client, 8 + len(body) + 12 * bool(self.secret)) + body
        data += hmac.digest(self.secret, data, "md5")[:12] if self.secret else b""
        self.log.append(("I", data))
        self.socket.sendall(data)

    def expect(self, op):
        """The objects, by C-Num and C-Type."""
        data = self.socket.recv(8, socket.MSG_WAITALL)
        data += self.socket.recv(struct.unpack("!I", data[4:])[0] - 8, socket.MSG_WAITALL) \
            if data[7] != 8 else b""
        self.log.append(("O", data))
        found, at = {"solicited": data[0] & 1}, 8
        while at < len(data):
            size, number, kind = struct.unpack_from("!HBB", data, at)
            found[number, kind] = data[at + 4:at + size]
            at += size + -size % 4
        assert data[1] == op, found
        if self.received is not None:
            self.received += 1
            assert found[16, 1] == struct.pack("!II", 7, self.received) \
                + hmac.digest(self.secret, data[:-12], "md5")[:12]
        return found

    def open(self, *more):
        if self.secret:
            self.send(OPN, item(11, b"pep\0"), client=0)
            self.sent = (struct.unpack("!I", self.expect(CAT)[16, 1][4:8])[0] + 1) % 2**32
            self.received = 99
        self.send(OPN, item(11, b"pep\0"), *more)
        self.expect(CAT)
        return self

    def request(self, handle, kind, text, *more):
        self.send(REQ, item(1, handle), item(2, struct.pack("!HH", 2, kind)),
                  item(9, text.encode()), *more)

    def decision(self):
        found = self.expect(DEC)
        return found[6, 1][1], found[6, 4].decode().split("\r\n")[:-1]

    def error(self, op=DEC):
        return struct.unpack("!HH", self.expect(op)[8, 1])

    def delete(self, handle):
        self.send(DRQ, item(1, handle), item(5, struct.pack("!HH", 4, 0)))


def dissect(lab, log):
    dump = "".join(f"{way}\n0000 {data.hex(' ')}\n" for way, data in log)
    subprocess.run(["text2pcap", "-qD", "-T", "40000,3288", "-", lab.dir / "cops.pcap"],
                   input=dump, text=True, check=True, capture_output=True)
    return subprocess.run(["tshark", "-r", lab.dir / "cops.pcap", "-Tfields", "-ecops.op_code",
                           "-e_ws.expert", "-e_ws.malformed"],
                          capture_output=True, text=True, check=True).stdout.split()


def start(lab, **cops):
    return start_among(lab, "AM_O", ["CM11"], {}, cops={"listen": "198.51.100.1", **cops})


def test_a_router_gives_a_tunnel_and_an_endpoint_is_told_its_path(lab):
    node, edge = start(lab, keys=[{"id": 7, "secret": "shared"}])
    edge.advertise("AM_T")
    client = Client(lab.trunk, secret=b"shared").open()
    client.request(b"lsp", TUNNEL, "t=lsp-1\r\ne=198.51.100.10\r\nc=500 50 200\r\nl=3\r\n")
    assert client.decision() == (1, ["s=200 OK"])
    edge.wait_for_advert(lambda advert: b"c=500 50 200\r\nf=500 50 200\r\nl=3" in advert.body)

    client.request(b"call1", PATH, f"e={uri('AM_T')}\r\nb=400 32 64\r\n")
    invite = edge.expect("INVITE")
    edge.send(invite.response(200, {"Route": f"<{uri('CM11')}>",
                                    "LSR": f"{uri('AM_T')} 203.0.113.9"}))
    assert client.decision() == (1, ["s=200 OK", f"i={invite['Call-ID']}",
                                     f"h=198.51.100.10 {uri('CM11')}",
                                     f"h=203.0.113.9 {uri('AM_T')}"])
    edge.expect("ACK")
    wait_until_holding(node, {"lsp-1": (0, 400)})
    client.request(b"call2", PATH, f"e={uri('AM_T')}\r\nb=101\r\n")
    command, lines = client.decision()
    assert command == 2 and lines[0].startswith("s=801 ")
    client.request(b"call1", PATH, f"e={uri('AM_U')}\r\nb=1\r\n")
    assert client.decision()[1][0].startswith("s=488 ")
    client.send(KA, client=0)
    client.expect(KA)

    client.delete(b"call1")
    edge.reply(edge.expect("BYE"))
    assert holdings(node) == {}
    client.delete(b"lsp")
    wait_for(lambda: node.ctl("tunnels") == [], "the tunnel to go")
    edge.wait_for_advert(lambda advert: advert["CSeq"] != "1 REGISTER" and not advert.body)
    client.sent -= 1
    client.send(KA, client=0)
    assert client.error(CC) == (14, 0)
    assert dissect(lab, client.log) == [str(data[1]) for _, data in client.log]

    for secret, code in (None, 15), (b"wrong", 14):
        client = Client(lab.trunk, secret=secret)
        client.send(OPN, item(11, b"pep\0"), client=0 if secret else OURS)
        assert client.error(CC) == (code, 0)


def test_what_is_malformed_is_refused_with_its_cause_and_changes_nothing(lab):
    node, _ = start(lab, **{"keep-alive": 2})
    client = Client(lab.trunk).open(item(14, bytes(8)))
    client.expect(SSQ)
    good = f"t=lsp\ne={uri('CM11')}\nc=500\n"
    for text, more, error in [(good + "l=soon\n", (), (3, 4)), (good[6:], (), (5, ord("t"))),
                              (good, [item(99, b"1234")], (13, 99 << 8 | 1)),
                              (good.replace("c=", "b="), (), (5, ord("c"))),
                              (good, [b"\0\x40\x09\x01"], (3, 0))]:
        client.request(b"h", TUNNEL, text, *more)
        assert client.error() == error
    client.request(b"h", PATH, f"e={uri('AM_T')}\nc=1\nb=0\n")
    assert client.error() == (3, 3)
    client.send(OPN, item(11, b"pep\0"), client=1)
    assert client.error(CC) == (6, 0)
    assert node.ctl("tunnels") == [] and node.count("bad-cops") == 7

    client.request(b"h", TUNNEL, good)
    client.decision()
    client.socket.sendall(b"GET / HTTP/1.1\r\n")
    assert client.error(CC) == (3, 0) and len(node.ctl("tunnels")) == 1
    wait_for(lambda: node.ctl("tunnels") == [], "the state of a client that is gone to go too")

    lab.phones.ip("route add default via 192.0.2.1")
    assert Client(lab.phones, "192.0.2.10").socket.recv(1) == b""
    assert node.count("forbidden") == 1


def test_only_a_sound_close_gives_up_what_a_client_has(lab):
    node, _ = start(lab)
    client = Client(lab.trunk).open()
    for client_type in OURS, 0:
        client.request(b"h", TUNNEL, f"t=lsp\ne={uri('CM11')}\nc=500\n")
        client.decision()
        client.send(CC, client=client_type)
        assert client.error(CC) == (7, 8) and len(node.ctl("tunnels")) == 1
        client = Client(lab.trunk).open(item(14, bytes(8)))
        client.expect(SSQ)
        client.send(CC, item(8, struct.pack("!HH", 11, 0)), client=client_type)
        wait_for(lambda: node.ctl("tunnels") == [], "the tunnel to go")
        client = Client(lab.trunk).open()


def start_beside_the_far_end(lab, **cops):
    return start_among(lab, "AM_O", ["AM_T"], {"AM_T": {}}, cops={"listen": "198.51.100.1", **cops})


def granted(client, far, handle, text):
    client.request(handle, PATH, text)
    invite = far.expect("INVITE")
    far.reply(invite)
    far.expect("ACK")
    return invite, client.decision()


def test_a_session_may_be_described_in_sdp(lab):
    _, far = start_beside_the_far_end(lab)
    client, end = Client(lab.trunk).open(), f"e={uri('AM_T')}\r\n"
    media = ("c=IN IP4 192.0.2.10\r\nt=0 0\r\nm=audio 4000 RTP/AVP 0 101\r\na=sendrecv\r\n"
             "a=rtpmap:101 telephone-event/8000\r\nm=video 4002 RTP/AVP 96\r\nb=AS:100\r\n")
    for handle, text, rate in [(b"1", f"{end}v=0\r\ns=-\r\ne=j.doe@example.com\r\n{media}", 180),
                               (b"2", f"v=0\r\ns=-\r\n{end}{media}", 180),
                               (b"3", f"{end}b=50\r\nv=0\r\n{media}", 50)]:
        invite, (command, _) = granted(client, far, handle, text)
        assert command == 1 and f"\nb={rate} 0 0".encode() in invite.body
    client.request(b"4", PATH, f"{end}v=0\r\nb=much\r\n")
    assert client.error() == (3, 3)


def test_a_client_that_synchronizes_after_a_crash_is_charged_once(lab):
    node, far = start_beside_the_far_end(lab, **{"keep-alive": 3})
    client, wish = Client(lab.trunk).open(), f"e={uri('AM_T')}\r\nb=400\r\n"
    kept, decision = granted(client, far, b"kept", wish)
    dropped, _ = granted(client, far, b"dropped", wish)
    node.kill_control()
    node.start()
    client = Client(lab.trunk).open(item(14, bytes(8)))
    client.expect(SSQ)
    client.request(b"kept", PATH, wish)
    assert client.decision() == decision and holdings(node) == {"AM_T": (0, 800)}
    client.send(SSC)
    assert far.answer("BYE")["Call-ID"] == dropped["Call-ID"]
    wait_until_holding(node, {"AM_T": (0, 400)})

    # It does not come back this time.
    node.stop()
    node.start()
    assert [row["owner"] for row in node.ctl("paths")] == ["cops"]
    assert far.answer("BYE")["Call-ID"] == kept["Call-ID"]
    wait_until_holding(node, {})


def test_a_session_that_goes_on_hold_keeps_its_path(lab):
    _, far = start_beside_the_far_end(lab)
    client, text = Client(lab.trunk).open(), f"e={uri('AM_T')}\r\nv=0\r\nm=audio 4000 RTP/AVP 0\r\n"
    _, decision = granted(client, far, b"h", text)
    client.request(b"h", PATH, text + "a=sendonly\r\n")
    assert client.decision() == decision


def test_a_request_that_is_repeated_while_it_waits_gets_one_decision(lab):
    _, far = start_beside_the_far_end(lab)
    client, wish = Client(lab.trunk).open(), f"e={uri('AM_T')}\r\nb=400\r\n"
    client.request(b"h", PATH, wish)
    invite = far.expect("INVITE")
    client = Client(lab.trunk).open(item(14, bytes(8)))
    client.expect(SSQ)
    client.request(b"h", PATH, wish)
    client.request(b"t", TUNNEL, f"t=lsp\ne={uri('AM_T')}\nc=500\n")
    assert client.decision()[0] == 1
    far.reply(invite)
    decision = client.decision()
    client.request(b"h", PATH, wish)
    assert client.decision() == decision and decision[0] == 1


@pytest.mark.parametrize("comes_back", [True, False])
def test_a_routers_tunnel_keeps_its_paths_through_a_restart(lab, comes_back):
    node, am, far = start_among(lab, "CM11", ["AM_O", "AM_T"], {},
                                cops={"listen": "198.51.100.1", "keep-alive": 30})
    tunnel = f"t=lsp\ne={uri('AM_T')}\nc=500\n"
    client = Client(lab.trunk).open()
    client.request(b"t", TUNNEL, tunnel)
    client.decision()
    wait_for(lambda: node.ctl("tunnels"), "the tunnel")
    am.tell("INVITE", "one", ("CM11", "AM_T"), 400)
    far.reply(far.expect("INVITE"))
    am.expect(200)
    node.stop()
    node.config["cops"]["keep-alive"] = 30 if comes_back else 1
    node.start()
    if not comes_back:
        wait_for(lambda: not node.ctl("tunnels"), "the tunnel to be given up")
        return
    client = Client(lab.trunk).open(item(14, bytes(8)))
    client.expect(SSQ)
    client.request(b"t", TUNNEL, tunnel)
    assert client.decision()[0] == 1 and holdings(node) == {"lsp": (0, 400)}
    am.tell("INVITE", "two", ("CM11", "AM_T"), 400)
    am.expect(881)
