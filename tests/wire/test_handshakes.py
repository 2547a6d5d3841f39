"""TLS handshakes have threads of their own, and sessions are resumed."""

import collections
import contextlib
import socket
import ssl
from pathlib import Path

import pytest

from crowds import BOB, served, tcp_phone
from sip import Listener, Stream, open_socket, phone

VERSIONS = pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3],
                                   ids=["1.2", "1.3"])


def cpu_by_thread(node):
    spent = collections.Counter()
    for task in Path(f"/proc/{node.process.pid}/task").iterdir():
        name = (task / "comm").read_text().strip()
        spent[name] += int((task / "schedstat").read_text().split()[0])
    return spent


def client_context(certificates, version=ssl.TLSVersion.TLSv1_3):
    context = ssl.create_default_context(cafile=certificates / "ca.pem")
    context.maximum_version = version
    return context


def connect(lab, context, **options):
    plain = open_socket(lab.phones, "192.0.2.10", 0, socket.SOCK_STREAM)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    plain.connect(("192.0.2.1", 5061))
    return lab.cleanup.enter_context(
        context.wrap_socket(plain, server_hostname="192.0.2.1", **options))


def test_eight_hundred_handshakes_cost_the_main_loop_little(lab, certificates):
    lab.phones.run("openssl", "req", "-x509", "-newkey", "rsa:3072", "-nodes", "-subj", "/CN=n",
                   "-addext", "subjectAltName=IP:192.0.2.1", "-keyout", "rsa.key", "-out", "ca.pem")
    node = lab.start(tls={"certificate": str(lab.dir / "ca.pem"), "key": str(lab.dir / "rsa.key")})
    bystander, context = served(tcp_phone(lab)), client_context(lab.dir)
    wave = [connect(lab, context, do_handshake_on_connect=False) for _ in range(800)]
    served(bystander)
    before = cpu_by_thread(node)
    for each in wave:
        each.setblocking(False)
        with contextlib.suppress(ssl.SSLWantReadError):
            each.do_handshake()
    served(bystander)
    for each in wave:
        each.settimeout(30)
        each.do_handshake()
    spent = cpu_by_thread(node) - before
    assert spent["handshakes"] > 5 * spent["sipweir"]
    assert all(served(Stream(each)) for each in wave)


def test_connections_are_spread_over_the_threads(lab, certificates, tls):
    node = lab.start(tls=tls, **{"stream-threads": 2})
    streams = [Stream(connect(lab, client_context(certificates))) for _ in range(2)]
    for each in streams * 20:
        each.ask(each.request("OPTIONS", "sip:192.0.2.1", body=bytes(500000)), 200)
    read = [int((task / "io").read_text().split()[1])
            for task in Path(f"/proc/{node.process.pid}/task").iterdir()
            if (task / "comm").read_text() == "streams\n"]
    assert [count > 10000000 for count in read] == [True, True]


@VERSIONS
@pytest.mark.parametrize("tickets", [True, False], ids=["ticket", "id"])
def test_a_phone_resumes_its_session(lab, certificates, tls, version, tickets):
    node = lab.start(tls=tls)
    context = client_context(certificates, version)
    context.options |= 0 if tickets else ssl.OP_NO_TICKET
    first = served(Stream(connect(lab, context)))
    session = first.socket.session
    first.reset()
    if tickets:
        node.reload()
    served(tcp_phone(lab))
    assert served(Stream(connect(lab, context, session=session))).socket.session_reused


@VERSIONS
def test_a_session_is_no_way_around_verify_clients(lab, certificates, tls, version):
    node = lab.start(tls=tls)
    context = client_context(certificates, version)
    session = served(Stream(connect(lab, context))).socket.session
    node.config["tls"]["verify-clients"] = True
    node.reload()
    with pytest.raises((ssl.SSLError, ConnectionError, AssertionError)):
        served(Stream(connect(lab, context, session=session)))
    context.load_cert_chain(certificates / "trunk.pem", certificates / "trunk.key")
    session = served(Stream(connect(lab, context))).socket.session
    assert served(Stream(connect(lab, context, session=session))).socket.session_reused


@VERSIONS
def test_the_node_resumes_its_own_session_but_only_for_the_same_name(lab, certificates, tls,
                                                                     version):
    lab.start_name_server("host-record=b.example,198.51.100.10\n"
                          "host-record=c.example,198.51.100.10\n")
    lab.start(tls=tls, dns={"servers": "127.0.0.1"},
              routes=[{"match": name, "to": f"sips:{name}:5061"}
                      for name in ("b.example", "c.example")])
    caller = phone(lab)
    callee = Listener(lab.trunk, "198.51.100.10", 5061, certificates / "trunk")
    callee.context.maximum_version = version
    for reused in False, True, True:
        caller.send(caller.request("MESSAGE", BOB))
        assert callee.accept() and callee.socket.session_reused == reused
        callee.answer("MESSAGE")
        caller.expect(200)
        callee.socket.unwrap()
    caller.send(caller.request("MESSAGE", "sip:bob@c.example"))
    with pytest.raises((ssl.SSLError, ConnectionError)):
        callee.accept()
    caller.expect(503)
