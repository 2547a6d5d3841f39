"""Calls over TCP and TLS through resets, stalls and kills. scripts/soak makes it long."""

import asyncio
import collections
import contextlib
import random
import socket
import ssl
import struct
import time

from lab import SOAK, wait_for
from sip import Agent, Message, open_socket, sdp

SECONDS, PHONES = (300, 40) if SOAK else (8, 12)
TIMEOUT = 6
ROUTES = {"tcp": "sip:198.51.100.10;transport=tcp", "tls": "sips:198.51.100.10",
          "udp": "sip:198.51.100.10"}
ENDS = (asyncio.IncompleteReadError, OSError)
chance = random.Random(16)
calls_by_port = collections.defaultdict(set)


async def read_message(reader):
    head = await reader.readuntil(b"\r\n\r\n")
    return Message(head + await reader.readexactly(int(Message(head)["Content-Length"])))


def reset(writer):
    with contextlib.suppress(OSError, AttributeError):
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                                                   struct.pack("ii", 1, 0))
    writer.transport.abort()


class Callee(asyncio.DatagramProtocol):
    """The Subject of a request says what it is to do."""

    def __init__(self, totals):
        self.totals = totals
        self.ringing = {}

    def answers(self, request, transport):
        wish, key = request["Subject"], request["Call-ID"]
        if request.method == "ACK" or wish == "ignore":
            return []
        if request.method == "CANCEL":
            invite = self.ringing.pop(key, None)
            return [request.response(200), invite.response(487)] if invite else [
                request.response(481)]
        if wish == "ring":
            self.ringing[key] = request
            return [request.response(180)]
        contact = {"Contact": f"<{ROUTES[transport]}>"}
        return [request.response(486 if wish == "busy" else 200, contact, request.body)]

    def connection_made(self, transport):
        self.udp = transport

    def datagram_received(self, data, sender):
        for response in self.answers(Message(data), "udp"):
            self.udp.sendto(response.data, sender)

    async def serve(self, reader, writer):
        transport = "tls" if writer.get_extra_info("ssl_object") else "tcp"
        with contextlib.suppress(*ENDS, asyncio.CancelledError):
            while (request := await read_message(reader))["Subject"] != "reset":
                if request["Subject"] == "stall":
                    self.totals["stalls"] += 1
                    await asyncio.sleep(chance.uniform(0.1, 1))
                writer.write(b"".join(each.data for each in self.answers(request, transport)))
            self.totals["resets"] += 1
        reset(writer)


class Phone(Agent):
    """One connection. It checks that each request ends once, until that closes."""

    def __init__(self, totals, reader, writer):
        self.totals, self.reader, self.writer = totals, reader, writer
        self.socket = writer.get_extra_info("socket")
        self.transport = "TLS" if writer.get_extra_info("ssl_object") else "TCP"
        self.address = self.socket.getsockname()
        self.open, self.ended = {}, {}
        self.earlier_calls = set(calls_by_port[self.address])

    @property
    def host_port(self):
        return "{}:{}".format(*self.address)

    def send(self, request):
        self.writer.write(request.data)
        calls_by_port[self.address].add(request["Call-ID"])
        if request.method != "ACK":
            self.open[request["Call-ID"], request["CSeq"]] = request
            self.totals["requests"] += 1

    def begin(self):
        [wish] = chance.choices(["answer", "busy", "ring", "ignore", "stall", "reset"],
                                [300, 100, 100, 1, 1, 2])
        method = "INVITE" if wish == "ring" or chance.random() < 0.7 else "MESSAGE"
        self.send(self.request(method, f"sip:bob@{chance.choice(list(ROUTES))}.example",
                               {"Subject": wish}, sdp(80)))

    def take(self, response):
        key = response["Call-ID"], response["CSeq"]
        # Linux has given it the port of a connection that hung up, so it has that one's answers.
        if key[0] in self.earlier_calls:
            return
        if response.status < 200:
            if response.status == 180 and key in self.open and \
                    (key[0], "1 CANCEL") not in self.open | self.ended:
                self.send(self.open[key].companion("CANCEL"))
            return
        if not (request := self.open.pop(key, None)):
            # RFC 3261 §16.7: a 2xx to an INVITE is always passed on. Over UDP it may come twice.
            assert key[1] == "1 INVITE" and response.status == 200, (self.ended.get(key), response)
            assert self.ended[key] == 408 or "udp.example" in response["To"], response
            return
        self.ended[key] = response.status
        self.totals[response.status] += 1
        if request.method == "INVITE" and response.status == 200:
            self.send(self.in_dialog("ACK", response, 1))
            self.send(self.in_dialog("BYE", response, 2))
        elif request.method == "INVITE":
            self.send(request.companion("ACK", response))

    async def run(self, until, hangs_up):
        while time.monotonic() < until or (self.open and not hangs_up):
            while len(self.open) < 4 and time.monotonic() < until:
                self.begin()
            with contextlib.suppress(*ENDS):
                self.take(await asyncio.wait_for(read_message(self.reader), 10 * TIMEOUT))
                continue
            # A timeout is an OSError too.
            assert self.reader.at_eof() or self.reader.exception(), f"no end to {self.open}"
            break
        self.totals["closed"] += len(self.open)
        reset(self.writer)


async def place_calls(lab, totals, context, end):
    while time.monotonic() < end:
        plain = open_socket(lab.phones, "192.0.2.10", 0, socket.SOCK_STREAM)
        plain.setblocking(False)
        with contextlib.suppress(ConnectionError):
            await asyncio.get_running_loop().sock_connect(
                plain, ("192.0.2.1", 5061 if context else 5060))
            streams = await asyncio.open_connection(sock=plain, ssl=context,
                                                    server_hostname=context and "192.0.2.1")
            until = min(end, time.monotonic() + chance.uniform(1, 10))
            await Phone(totals, *streams).run(until, until < end and chance.random() < 0.3)


def upset(node, end, sizes):
    while (left := end - time.monotonic()) > 3:
        time.sleep(min(left - 2, SECONDS / 15 if SOAK else 3))
        sizes.append(node.memory())
        node.kill_dataplanes()
        node.wait_until_serving()


async def soak(lab, node, certificates, totals, sizes):
    callee, loop = Callee(totals), asyncio.get_running_loop()
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(certificates / "trunk.pem", certificates / "trunk.key")
    for port, context in (5060, None), (5061, server):
        await asyncio.start_server(callee.serve, ssl=context, sock=open_socket(
            lab.trunk, "198.51.100.10", port, socket.SOCK_STREAM))
    await loop.create_datagram_endpoint(lambda: callee, sock=open_socket(
        lab.trunk, "198.51.100.10", 5060, socket.SOCK_DGRAM))
    client = ssl.create_default_context(cafile=certificates / "ca.pem")
    end = time.monotonic() + SECONDS
    await asyncio.gather(asyncio.to_thread(upset, node, end, sizes),
                         *(place_calls(lab, totals, client if n % 2 else None, end)
                           for n in range(PHONES)))


def test_every_request_ends_once(lab, certificates, tls, threads, true_memory):
    node = lab.start(tls=tls, workers=[0, 1], limits={"calls": 100000}, **threads,
                     routes=[{"match": f"{name}.example", "to": to, "tunnel": "core-a"}
                             for name, to in ROUTES.items()],
                     tunnels=[{"name": "core-a", "capacity": "10Gbit/s"}],
                     timers={"transaction": TIMEOUT, "timer-c": TIMEOUT, "longest-call": TIMEOUT})
    totals, sizes = collections.Counter(), []
    asyncio.run(soak(lab, node, certificates, totals, sizes))
    print(dict(totals), f"{len(sizes)} kills; control's MB:", [size >> 20 for size in sizes])
    assert sizes and all(totals[each] for each in (200, 486, 487))
    if SOAK:
        assert all(totals[each] for each in (408, 503, "stalls", "resets", "closed"))
        assert max(sizes[len(sizes) // 2:]) < 1.1 * max(sizes[:len(sizes) // 2])
    wait_for(lambda: not node.holds("transactions") and not node.holds("relays"),
             "every request to end", 4 * TIMEOUT)
    if SOAK:
        wait_for(lambda: not node.holds("transaction_bytes") and node.held() == (0, 0),
                 "all to be freed", 4 * TIMEOUT)
