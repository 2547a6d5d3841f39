"""TCP and TLS, bridged with UDP."""

import ssl
import time

import pytest

from sip import Listener, Message, Stream, call, hang_up, phone, sdp, trunk

BOB = "sip:bob@b.example"
MIB = 1 << 20


def peers(lab, certificates, near, far):
    caller = phone(lab) if near == "udp" else Stream.connect(
        lab.phones, "192.0.2.10", near == "tls" and certificates / "ca.pem")
    callee = trunk(lab, 5070) if far == "udp" else Listener(
        lab.trunk, "198.51.100.10", 5070, far == "tls" and certificates / "trunk")
    return caller, callee


@pytest.mark.parametrize("near, far", [
    ("tcp", "udp"), ("udp", "tcp"), ("tcp", "tcp"), ("tls", "udp"), ("udp", "tls"), ("tls", "tls")])
def test_calls_reserve_over_any_transport(lab, certificates, tls, near, far):
    node = lab.start(tls=tls, workers=[0, 0],
                     route={"to": f"sip:198.51.100.10:5070;transport={far}"})
    caller, callee = peers(lab, certificates, near, far)
    invite, _ = call(caller, callee)
    _, ok = call(caller, callee)
    assert invite["Via"].startswith(f"SIP/2.0/{far.upper()} 198.51.100.1;")
    node.wait_until_held(0, 200)
    full = caller.request("INVITE", BOB, body=sdp(801))
    caller.send(full.companion("ACK", caller.ask(full, 503)))
    hang_up(callee, caller, invite)
    hang_up(caller, callee, ok)
    node.wait_until_held(0, 0)


def test_a_request_from_tcp_is_retransmitted_toward_udp_until_it_times_out(lab):
    node = lab.start(timers={"transaction": 2})
    caller, callee = Stream.connect(lab.phones, "192.0.2.10"), trunk(lab)
    caller.ask(caller.request("INVITE", BOB, body=sdp(80)), 100)
    first = callee.expect("INVITE")
    callee.forget()
    assert callee.expect("INVITE").data == first.data
    assert node.held() == (80, 0)
    caller.expect(408)
    assert node.held() == (0, 0)


def test_a_retransmission_from_udp_is_not_repeated_on_tcp(lab):
    lab.start(route={"to": "sip:198.51.100.10;transport=tcp"})
    caller, callee = phone(lab), Listener(lab.trunk, "198.51.100.10", 5060)
    unframed = caller.request("MESSAGE", BOB, body=b"hello").data.replace(
        b"Content-Length: 5\r\n", b"")
    caller.send(unframed)
    caller.send(unframed)
    assert callee.answer("MESSAGE").body == b"hello"
    caller.expect(200)
    caller.ask(unframed, 200)
    callee.expect_nothing()


def test_messages_are_framed_however_they_are_cut(lab):
    lab.start()
    client = Stream.connect(lab.phones, "192.0.2.10")
    requests = [client.request("OPTIONS", "sip:192.0.2.1", body=b"\r\n\r\nbody") for _ in range(3)]
    for byte in requests[0].data:
        client.send(bytes([byte]))
        time.sleep(0.001)
    client.send(requests[1].data + b"\r\n" + requests[2].data)
    assert [client.expect(200)["Call-ID"] for _ in requests] == [r["Call-ID"] for r in requests]
    client.send(b"\r\n\r\n")
    assert client.socket.recv(10) == b"\r\n"


def test_a_broken_stream_is_closed_and_others_go_on(lab):
    node = lab.start()
    bystander = Stream.connect(lab.phones, "192.0.2.10")
    good = bystander.request("OPTIONS", "sip:192.0.2.1").data
    for data, status in [
        (good.replace(b"Content-Length: 0\r\n", b""), 400),
        (good.replace(b"Length: 0", b"Length: -1"), 400),
        (good.replace(b"Length: 0", b"Length: 0\r\nl: 5"), 400),
        (good.replace(b"\r\n", b"\n"), 400),
        (b"GET / HTTP/1.1\r\n", 400),
        (good.replace(b"Length: 0", b"Length: 99999999999999"), 513),
        (good[:-2] + b"X: " + b"x" * 70000, 513),
    ]:
        client = Stream.connect(lab.phones, "192.0.2.10")
        client.ask(data, status)
        assert client.receive() is None and client.closed
        bystander.ask(good, 200)
    assert (node.count("stream-broken"), node.count("stream-too-large")) == (5, 2)
    bystander.ask(good.replace(b"CSeq: 1", b"CSeq: x"), 400)
    bystander.ask(good, 200)


@pytest.mark.parametrize("transport", ["tcp", "tls"])
def test_a_stream_takes_a_mebibyte_and_no_more(lab, certificates, tls, transport):
    lab.start(tls=tls, core={"max-size": 600},
              route={"to": f"sip:198.51.100.10:5070;transport={transport}", "max-size": 600})
    caller, callee = peers(lab, certificates, transport, transport)

    def sized(size):
        return caller.request("MESSAGE", BOB, body=bytes(MIB - 2000)).padded(size)

    refusal = caller.ask(sized(MIB), 513)
    assert refusal["Proxy-Max-Size"] == str(MIB)
    caller.ask(sized(int(refusal["Max-Size"]) + 1), 513)
    caller.send(sized(int(refusal["Max-Size"])))
    assert len(callee.answer("MESSAGE")) == MIB
    caller.expect(200)
    caller.ask(sized(MIB + 1), 513)
    assert caller.receive() is None and caller.closed


def test_connections_are_bounded_and_time_out(lab):
    node = lab.start(limits={"connections": 3, "connections-per-source": 2},
                     timers={"transaction": 1})

    def is_served(address):
        client = Stream.connect(lab.phones, address)
        try:
            client.send(client.request("OPTIONS", "sip:192.0.2.1"))
            return client.receive() and client
        except ConnectionError:
            return None

    served = [is_served(f"192.0.2.{host}") for host in (10, 10, 10, 11, 11)]
    assert [bool(client) for client in served] == [True, True, False, True, False]
    assert node.count("connections-full") == 2
    served[0].send(b"OPTIONS sip:slow")
    assert served[0].receive() is None and served[0].closed
    assert is_served("192.0.2.10")


def test_stream_buffers_are_bounded(lab):
    lab.start(limits={"stream-buffers": 100000})
    hog, other = (Stream.connect(lab.phones, "192.0.2.10") for _ in range(2))
    hog.ask(hog.request("MESSAGE", BOB, body=bytes(500000)).data[:200000], 503)
    other.ask(other.request("OPTIONS", "sip:192.0.2.1"), 200)


def test_a_phone_is_reached_on_the_connection_that_it_registered_on(lab):
    lab.start()
    alice, caller = Stream.connect(lab.phones, "192.0.2.10"), trunk(lab)
    alice.register("alice", headers={"Contact": "<sip:alice@10.0.0.5;transport=tcp>"})
    hang_up(caller, alice, call(caller, alice, "sip:alice@example.com")[1])
    caller.ask(caller.request("MESSAGE", "sips:alice@example.com"), 404)
    alice.socket.close()
    time.sleep(0.1)
    caller.ask(caller.request("MESSAGE", "sip:alice@example.com"), 480)


def test_a_response_finds_a_sender_whose_connection_closed(lab):
    lab.start()
    caller, callee = Stream.connect(lab.phones, "192.0.2.10"), trunk(lab)
    again = Listener(lab.phones, "192.0.2.10", 5080)
    caller.send(caller.request("MESSAGE", BOB,
                               {"Via": "SIP/2.0/TCP 192.0.2.10:5080;branch=z9hG4bKx"}))
    message = callee.expect("MESSAGE")
    caller.socket.close()
    time.sleep(0.1)
    callee.send(message.response(200))
    again.expect(200)


@pytest.mark.parametrize("identity", ["stranger", "other"])
def test_a_certificate_that_does_not_verify_gets_nothing(lab, certificates, tls, identity):
    node = lab.start(tls=tls, route={"to": "sips:198.51.100.10"})
    caller = phone(lab)
    callee = Listener(lab.trunk, "198.51.100.10", 5061, certificates / identity)
    caller.send(caller.request("MESSAGE", BOB))
    with pytest.raises((ssl.SSLError, ConnectionError)):
        callee.receive()
    caller.expect(503)
    assert "refused the certificate of 198.51.100.10" in node.log()


def test_clients_must_show_a_certificate_where_that_is_asked(lab, certificates, tls):
    node = lab.start(tls={**tls, "verify-clients": True})
    with pytest.raises((ssl.SSLError, ConnectionError, AssertionError)):
        client = Stream.connect(lab.phones, "192.0.2.10", certificates / "ca.pem")
        client.ask(client.request("OPTIONS", "sip:192.0.2.1"), 200)
    assert node.count("options") == 0
    (lab.dir / "options").write_bytes(client.request("OPTIONS", "sip:192.0.2.1").data)
    answer = lab.phones.run("sh", "-c", "(cat options; sleep 1) | openssl s_client -quiet "
                            f"-no_ign_eof -cert {certificates}/trunk.pem "
                            f"-key {certificates}/trunk.key 192.0.2.1:5061").stdout
    assert Message(answer).status == 200


def test_sips_never_leaves_in_the_clear(lab):
    lab.start(route={"to": "sip:198.51.100.10;transport=udp"})
    caller = phone(lab)
    caller.ask(caller.request("MESSAGE", "sips:bob@b.example"), 503)
