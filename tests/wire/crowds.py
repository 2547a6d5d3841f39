"""Many messages at once, on streams that are written and read at the same time."""

import collections
from concurrent.futures import ThreadPoolExecutor

from sip import Listener, Stream

BOB = "sip:bob@b.example"
TO_TCP = {"to": "sip:198.51.100.10;transport=tcp", "tunnel": None}


def tcp_phone(lab, address="192.0.2.10"):
    return Stream.connect(lab.phones, address)


def tcp_trunk(lab, address="198.51.100.10"):
    return Stream.connect(lab.trunk, address)


def tcp_server(lab, address="198.51.100.10"):
    return Listener(lab.trunk, address, 5060)


def served(stream):
    node = stream.socket.getpeername()[0]
    stream.ask(stream.request("OPTIONS", f"sip:[{node}]" if ":" in node else f"sip:{node}"), 200)
    return stream


def meanwhile(function, *args):
    """Runs it in a thread. The result raises what it raised."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(function, *args)
    pool.shutdown(wait=False)
    return future


def send_all(stream, messages):
    """It leaves the socket's timeout alone, since another thread may be reading."""
    data = memoryview(b"".join(message.data for message in messages))
    while data:
        try:
            data = data[stream.socket.send(data):]
        except TimeoutError:
            pass


def statuses(stream, count, least=200):
    """Of the next `count` responses from `least` up. Each must be for another request."""
    found = {}
    while len(found) < count:
        response = stream.receive(30)
        assert response, f"only {collections.Counter(found.values())} of {count} came"
        if response.status >= least:
            assert (key := (response["Call-ID"], response["CSeq"])) not in found
            found[key] = response.status
    return dict(collections.Counter(found.values()))


def answer_all(callee, count, status):
    for _ in range(count):
        request = callee.receive(30)
        callee.send(request.response(status))
