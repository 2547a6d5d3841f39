"""Writes the seeds of each fuzz target into a folder of its name, under the folder given."""
import gzip
import ipaddress
import pathlib
import struct
import sys


def text(lines):
    return lines.replace("\n", "\r\n").encode()


def message(first, headers="", body=b"", cseq=1, via="SIP/2.0/UDP 192.0.2.10;branch=z9hG4bK;rport"):
    method = "INVITE" if first.startswith("SIP/") else first.split()[0]
    return text(f"{first}\nVia: {via}\nFrom: \"A \\\" B\" <sip:alice@a.example>;tag=1\n"
                f"To: sip:bob@b.example\nCall-ID: one@a.example\nCSeq: {cseq} {method}\n"
                f"{headers}Content-Length: {len(body)}\n\n") + body


def parts(boundary, *contents):
    line = text(f"--{boundary}")
    return b"".join(line + b"\r\n" + content + b"\r\n" for content in contents) + line + b"--\r\n"


INVITE = "INVITE sip:bob@b.example SIP/2.0"
SDP = text("v=0\nc=IN IP4 192.0.2.10\nm=audio 49170 RTP/AVP 0 8 97\na=rtpmap:97 opus/48000/2\n"
           "a=ptime:30\nm=video 5004 RTP/AVP 96\nc=IN IP6 ::1\nb=TIAS:512000\na=maxprate:50\n")
MIXED = "Content-Type: multipart/mixed;boundary=\"b\"\n"
NESTED = parts(
    "b", text("Content-Type: application/sdp\n\n") + SDP,
    text("Content-Type: multipart/related;\n boundary=c\n\n") + parts(
        "c", text("Content-ID: <1@a>\nContent-Disposition: icon\n\n") + b"x" * 500, b"\r\nbare"),
    text("Content-Type: text/plain\nContent-Length: 450\n\n") + b"y" * 450)


def multipart():
    """The CSeq is the budget."""
    for budget in 0, 1, 1650:
        yield message(INVITE, MIXED, NESTED, budget)
    for line in b" --b\r\n", b"A: 1\n--b\r\n", b"A: 1\n\r--b--\r\n":
        yield message(INVITE, MIXED, parts("b", line + b"\r\n" + b"x" * 500), 0)
    yield message(INVITE, MIXED, parts("b", *[b"\r\n."] * 64))
    yield message(INVITE, "c: multipart/signed;boundary=b\nContent-Language: en\n", NESTED)
    yield message(INVITE, MIXED + "e: gzip\nContent-ID: <2@a>\n", parts("b", b"\r\nz"))


def pieces(*contents):
    return b"~~~~\r\n".join(contents)


def sdp():
    yield pieces(SDP, text("m=audio 1 RTP/AVP 0\nb=AS:64\nm=video 0 RTP/AVP 96\n"))
    yield text("b=AS:4000000000\n" + "m=audio 1 RTP/AVP 18 96\na=rtpmap:96 L16/44100/2\n" * 5)


def sip():
    yield message(INVITE, "Supported: 100rel, trace\nk: trace\nMax-Forwards: 70\n", SDP, 700)
    yield message("BYE sips:%61:pw@[2001:db8::1]:5061;lr;maddr=h;transport=tcp;max-size=9 SIP/2.0",
                  "Route: <sip:AMQTwAACCgAAAAAAAAAA@h.example.;lr>,\n <tel:+1>\nm: a <sip:h?x=y>\n",
                  via="SIP / 2.0 / TCP h : 5 ;received=::1;rport=6, SIP/2.0/UDP [::1];branch=\"b\"")
    yield message("SIP/2.0 170 Trace", MIXED, parts(
        "b", b"\r\n" + message(INVITE), b"\r\n" + message("SIP/2.0 200 OK")), 600)
    yield message("SIP/2.1 881 No Capacity In Tunnel")
    yield message(INVITE, via="SIP/2.0/UDP [::1")


def letter(first, headers="", body="", cseq=1, sender="CM1@a.example"):
    method = "INVITE" if first.startswith("SIP/") else first.split()[0]
    return text(f"{first}\nVia: SIP/2.0/UDP 192.0.2.10;branch=z9hG4bK.mn.{cseq}\n"
                f"From: <sip:{sender}>;tag=1\nTo: <sip:AM@a.example>\nCall-ID: {len(headers)}\n"
                f"CSeq: {cseq} {method}\n{headers}\n{body}")


def adverts():
    register = "REGISTER sip:AM@a.example SIP/2.1"
    tunnels = "Content-Type: application/x-tunnel-advert\nExpires: 2\n"
    spans = "s=sip:CM1@a.example\ne=CM2@a.example\nc=1000 2000 10\nf=500\nl=20\nr=1\n"
    more = "s=CM2@a.example\ne=AM@b.example\nf=64\n"
    domains = ("Content-Type: application/x-reachable-domains\nMax-Forwards: 4\n"
               "Contact: <sip:CM1@a.example>;instance=0\n")
    yield pieces(letter(register, tunnels, spans), letter(register, tunnels, spans + more, 2))
    yield pieces(letter(register, tunnels, spans + more),
                 letter(register, domains, "n=2\nd=b.example\nd=[::1]\nh=2\n", 1, "CM2@a.example"))
    for route in "<sip:AM@a.example>", "<sip:CM0@a.example>, <sip:*@*.example>, <sip:AM@b.example>":
        headers = f"Route: {route}\nRecord-Route: <sip:CM2@a.example>\nc: application/sdp\n"
        yield pieces(*(letter(f"{method} sip:AM@a.example SIP/2.1", headers,
                              "v=0\nm=audio 1 RTP/AVP 0\nb=AS:64\n", 1, "AM@c.example")
                       for method in ("INVITE", "ACK", "BYE")))


def cops_message(op, *objects, client=0x8077):
    body = b"".join(struct.pack("!HBB", 4 + len(content), kind, 1) + content
                    + bytes(-len(content) % 4) for kind, content in objects)
    return struct.pack("!BBHI", 0x10, op, client, 8 + len(body)) + body


def cops():
    name, handle = (11, b"router\0"), (1, b"h")
    session = [
        (6, name, (14, bytes(8))),
        (1, handle, (2, b"\0\1\0\2"), (9, text("t=two\ne=192.0.2.11\nc=1000 2000 10\nl=5\nr=1\n"))),
        (1, (1, b"path"), (2, b"\0\1\0\1"), (9, text("e=sip:AM@b.example\nb=64\na=sendrecv\n"))),
        (9,), (3, handle, (12, bytes(4))), (4, handle, (5, bytes(4))), (8, (8, bytes(4)))]
    integrity = (16, b"\0\0\0\1" + bytes(16))
    yield b"\0" + b"".join(cops_message(*step) for step in session)
    yield b"\3" + cops_message(6, name, integrity, client=0) + b"".join(
        cops_message(*step, integrity) for step in session)


def checksum(data):
    total = sum(struct.unpack(f"!{(len(data) + 1) // 2}H", data + bytes(len(data) % 2)))
    return struct.pack("!H", -total % 0xffff)


def addresses(*names):
    return b"".join(ipaddress.ip_address(name).packed for name in names)


ENDS4 = addresses("192.0.2.10", "192.0.2.1")
ENDS6 = addresses("2001:db8:a::10", "2001:db8:a::1")


def ipv4(protocol, data, place=0, ends=ENDS4):
    head = struct.pack("!BBHHHBB", 0x45, 0, 20 + len(data), 1, place, 64, protocol)
    return head + checksum(head + ends) + ends + data


def ipv6(protocol, data, ends=ENDS6):
    return struct.pack("!IHBB", 6 << 28, len(data), protocol, 64) + ends + data


def udp(data):
    return struct.pack("!HHHH", 5060, 5060, 8 + len(data), 0) + data


def tcp(sequence, data, flags=0x10):
    return struct.pack("!HHIIBBHHH", 5060, 5060, sequence, 1, 0x50, flags, 9000, 0, 0) + data


def ethernet(packet, tags=b""):
    return bytes(12) + tags + (b"\x08\0" if packet[0] >> 4 == 4 else b"\x86\xdd") + packet


def fragments(datagram):
    first, last = datagram[:64], datagram[64:]
    return [ipv4(17, last, 8), ipv4(17, first, 0x2000),
            ipv6(60, b"\x2c" + bytes(7) + struct.pack("!HHI", 17 << 8, 1, 1) + first),
            ipv6(44, struct.pack("!HHI", 17 << 8, 64, 1) + last)]


def too_big():
    error = struct.pack("!HH", 0, 576) + ipv4(17, udp(bytes(900)), ends=ENDS4[4:] + ENDS4[:4])[:28]
    yield ipv4(1, b"\3\4" + checksum(b"\3\4" + error) + error)
    error = struct.pack("!I", 1280) + ipv6(17, udp(bytes(1400)), ENDS6[16:] + ENDS6[:16])[:48]
    pseudo = ENDS6 + struct.pack("!HH", 4 + len(error), 58)
    yield ipv6(58, b"\2\0" + checksum(pseudo + b"\2\0" + error) + error)


OFFER = message(INVITE, "Supported: trace\nContent-Type: application/sdp\n", SDP)
BYE = text("BYE sip:alice@192.0.2.10 SIP/2.0\nv: SIP/2.0/UDP 198.51.100.10;branch=z9hG4bK2\n"
           "f: <sip:bob@b.example>;tag=2\nt: <sip:alice@a.example>;tag=1\ni: one@a.example\n"
           "CSeq: 1 BYE\n\n")
STUN = b"\0\1\0\0\x21\x12\xa4\x42" + bytes(12)
TO_CAROL = message("MESSAGE sip:carol@example.com SIP/2.0", "Subject:   a\n" * 20, b"x" * 400)
REGISTER = message("REGISTER sip:example.com SIP/2.0", "Contact: <sip:a@h>;max-size=900\n")


def frames():
    whole, answer, in_dialog, split = 4, 8, 12, 16
    for packets in [fragments(udp(message(INVITE))), too_big(),
                    [ipv4(17, udp(STUN)), ipv6(17, udp(STUN)), ipv4(17, udp(b"\r\n\r\n"))]]:
        yield pieces(*(bytes([whole, 1]) + ethernet(packet) for packet in packets))
    yield bytes([whole, 0]) + ethernet(ipv4(17, udp(STUN)), b"\x88\xa8\0\1\x81\0\0\2")
    for isa in 0, 64, 128:
        yield pieces(bytes([isa, 0]) + OFFER,
                     bytes([isa | answer, 4]) + text("c: application/sdp\n\n") + SDP,
                     bytes([isa | in_dialog | 1, 0]) + BYE, bytes([isa | answer, 4]) + b"\r\n")
        yield pieces(bytes([isa | split | 3, 7]) + TO_CAROL, bytes([isa | answer, 8]) + b"\r\n")
    yield b"\2\0" + REGISTER
    yield pieces(b"\1\0" + OFFER, bytes([answer, 1]) + text(MIXED + "\n") + parts(
        "b", b"\r\n" + OFFER + b"x" * 1000))
    yield b"\1\0" + message("MESSAGE sip:carol@example.com SIP/2.0", "Proxy-Require: a\n")
    yield pieces(b"\1\0" + message("MESSAGE sip:carol@example.com SIP/2.0"),
                 bytes([answer, 4]) + b"\r\n" + b"x" * 1500)
    yield b"\1\0" + message("MESSAGE sip:carol@example.com SIP/2.0", MIXED, NESTED)
    yield b"\1\0" + message("MESSAGE sip:192.0.2.10 SIP/2.0", body=b"x" * 1600)
    yield b"\1\0" + message("OPTIONS sip:a.c.example SIP/2.0", "Route: <sip:198.51.100.1;lr>\n")


def recogniser():
    for peer in b"\0", b"\2":
        yield pieces(peer + OFFER, b"\1" + text("c: application/sdp\n\n") + SDP, b"\1" + BYE)
    yield from (b"\1" + seed for seed in sip())
    yield pieces(b"\3" + TO_CAROL, b"\0\r\n")


def channel():
    """They name no type and no member, so that they outlive a change to the channel."""
    models, bare, raw = 19, 128, 255
    submits = [bytes([model, 0]) + sent for model in range(models - 7, models)
               for sent in (OFFER, TO_CAROL, REGISTER, message("SIP/2.0 200 OK"))]
    yield from submits
    yield bytes([models - 1, 0]) + b"sip:probed.example"
    # A refusal, to a flow whose two addresses are of different families.
    yield bytes([models - 6, 1, 0, 24, 1]) + message("MESSAGE x SIP/2.0")
    yield from (bytes([models - 3, 2, 0, at, len(OFFER) % 256, 0, at + 1, len(OFFER) // 256])
                + OFFER + message("SIP/2.0 200 OK") for at in range(48, 68, 4))
    for model in range(models):
        for rest in b"\0", b"\1\0\0\1", b"\0call":
            yield pieces(bytes([model]) + rest, *submits[4:6])
    for kind in range(40):
        yield pieces(submits[4], bytes([bare + kind, 0, 64, 0]))
    yield pieces(bytes([raw, 1, 0, 0, 0]), bytes([raw, 1, 0, 0, 0]) + bytes(8) + b"\xff" * 8)


def pcap(link, packets, held=65535):
    return struct.pack("<IHHIIII", 0xa1b2c3d4, 2, 4, 0, 0, 65535, link) + b"".join(
        struct.pack("<IIII", 1, 0, len(packet[:held]), len(packet)) + packet[:held]
        for packet in packets)


def pcapng(order, link, packets):
    def block(kind, layout, *fields, data=b""):
        body = struct.pack(order + layout, *fields) + data + bytes(-len(data) % 4)
        size = struct.pack(order + "I", 12 + len(body))
        return struct.pack(order + "I", kind) + size + body + size

    return (block(0x0a0d0d0a, "IHHq", 0x1a2b3c4d, 1, 0, -1) + block(1, "HHI", link, 0, 0)
            + block(0xbad, "I", 0) + block(3, "I", len(packets[0]), data=packets[0])
            + b"".join(block(6, "5I", 0, 0, 0, len(packet), len(packet), data=packet)
                       for packet in packets[1:]))


def hep3(payload, kind=15):
    chunks = b"".join(struct.pack("!3H", 0, number, 6 + len(value)) + value for number, value in [
        (1, b"\2"), (2, b"\x11"), (3, b"\xc0\0\2\x0a"), (6, bytes(15) + b"\1"), (7, b"\x13\xc4"),
        (8, b"\x13\xc4"), (11, b"\1"), (kind, payload)])
    return b"HEP3" + struct.pack("!H", 6 + len(chunks)) + chunks


def encapsulated(packet):
    """In VXLAN, its extension for IP, Geneve, TZSP and GTP-U."""
    return [b"\x08\0\0\0\0\0\1\0" + ethernet(packet), b"\x0c\0\0\1\0\0\1\0" + packet,
            b"\1\0\x65\x58\0\0\1\0\1\2\3\0" + ethernet(packet),
            b"\1\0\0\1\0\x0a\1\x30\1" + ethernet(packet),
            b"\x34\xff" + struct.pack("!HI", 8 + len(packet), 1) + b"\0\0\0\x85\1\0\1\0" + packet]


def captures():
    short, big = ipv4(17, udp(message(INVITE))), ipv4(17, udp(OFFER))
    stream = b"\r\n" + OFFER + message("SIP/2.0 200 OK")
    yield pcap(1, [ethernet(big, b"\x81\0\0\1"), ethernet(ipv6(17, udp(TO_CAROL)))], 400)
    yield pcap(101, [ipv4(17, udp(REGISTER)), ipv4(17, udp(message(INVITE, MIXED, NESTED)))])
    yield pcap(101, fragments(udp(message(INVITE)))[1:])
    yield pcap(101, [ipv4(6, tcp(0, b"", 2)), ipv4(6, tcp(301, stream[300:])),
                     ipv4(6, tcp(1, stream[:320])), ipv4(6, tcp(9000, OFFER, 0x14))])
    yield gzip.compress(pcap(113, [bytes(2) + ethernet(short)]), mtime=0)
    yield pcapng("<", 1, [bytes(12) + b"\x88\x47\0\0\1\0" + short,
                          bytes(12) + b"\x88\x64" + bytes(6) + b"\0\x21" + short])
    erspan = b"\x10\0\x88\xbe" + bytes(12) + ethernet(big)
    yield pcapng(">", 101, [ipv4(47, erspan), ipv6(4, short)])
    for payload in encapsulated(short):
        yield pcap(101, [ipv4(17, udp(payload)), *fragments(udp(payload)),
                         ipv6(17, udp(encapsulated(ipv4(17, udp(payload)))[0]))])
    yield pcap(101, [ipv4(17, udp(encapsulated(piece)[-1])) for piece in fragments(udp(OFFER))])
    old = b"\x10\2\x11\x13\xc4\x13\xc4\xc0\0\2\x0a\xc0\0\2\1"
    yield pcap(101, [ipv4(17, udp(copy)) for copy in (
        hep3(OFFER), hep3(gzip.compress(OFFER, mtime=0), 16), b"\1" + old + REGISTER,
        b"\2" + old + bytes(12) + REGISTER)])
    copies = hep3(OFFER) + hep3(REGISTER)
    yield pcap(101, [ipv4(6, tcp(0, b"", 2)), ipv4(6, tcp(1, copies[:5])),
                     ipv4(6, tcp(301, copies[300:])), ipv4(6, tcp(6, copies[5:300]))])
    yield pcap(101, [ipv4(6, tcp(1, b"\x16\3\1\0\1\1")), ipv4(17, udp(b"\x80" + bytes(20))),
                     ipv4(50, bytes(16))])


for target in adverts, captures, channel, cops, frames, multipart, recogniser, sdp, sip:
    folder = pathlib.Path(sys.argv[1], target.__name__)
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target()):
        (folder / str(number)).write_bytes(seed)
