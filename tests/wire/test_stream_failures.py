"""Each failure of a connection reaches the requests that wait on it, and each gets one answer."""

import select
import socket

import pytest

from crowds import BOB, TO_TCP, send_all, statuses, tcp_phone, tcp_server, tcp_trunk
from sip import Listener, Stream, call, hang_up, phone, sdp

CALLERS = pytest.mark.parametrize("new_caller", [tcp_phone, phone], ids=["tcp", "udp"])
# No timer may be what ends these requests.
PATIENT = {"transaction": 300, "failover": 60, "connect": 300}


def reset_unread(callee):
    assert callee.accept() and select.select([callee.socket], [], [], 20)[0]
    callee.reset()


def test_a_call_from_stream_to_stream_has_no_transaction(lab):
    node = lab.start(route={**TO_TCP, "tunnel": "core-a"}, limits={"transactions": 1})
    caller, callee = tcp_phone(lab), tcp_server(lab)
    for _ in range(3):
        caller.send(caller.request("INVITE", BOB, body=sdp(80)))
        callee.answer("INVITE", 180)
        caller.expect(180)
    hang_up(caller, callee, call(caller, callee)[1])
    counts = node.ctl("stats")["verdicts"]
    assert (counts["forwarded"], counts["response-forwarded"]) == (6, 5)
    assert counts["to-transaction"] == counts["sent-for-control"] == node.holds("transactions") == 0


@CALLERS
@pytest.mark.parametrize("method", ["INVITE", "MESSAGE"])
def test_a_reset_with_the_request_unread_gives_503(lab, new_caller, method):
    node = lab.start(route={**TO_TCP, "tunnel": "core-a"}, timers=PATIENT)
    caller, callee = new_caller(lab), tcp_server(lab)
    request = caller.send(caller.request(method, BOB, body=sdp(80)))
    reset_unread(callee)
    refusal = caller.expect(503)
    assert refusal.values("Via")[0].startswith(request["Via"]) and len(refusal.values("Via")) == 1
    if method == "INVITE":
        caller.send(request.companion("ACK", refusal))
    assert not callee.accept(0.3) and node.held() == (0, 0)


@CALLERS
def test_a_reset_moves_the_request_to_the_next_server(lab, new_caller):
    servers = [{"uri": f"sip:198.51.100.{host};transport=tcp", "priority": host}
               for host in (10, 11)]
    lab.start(trunks=[{"name": "carrier", "servers": servers, "probe": 0}], timers=PATIENT,
              route={"to": None, "trunk": "carrier"})
    caller, first, second = new_caller(lab), tcp_server(lab), tcp_server(lab, "198.51.100.11")
    caller.send(caller.request("INVITE", BOB, body=sdp(80)))
    reset_unread(first)
    second.answer("INVITE")
    caller.expect(200)


@CALLERS
def test_a_reset_while_it_rings_ends_the_call_at_both_ends(lab, new_caller):
    lab.start(route=TO_TCP, timers=PATIENT)
    caller, callee = new_caller(lab), tcp_server(lab)
    request = caller.send(caller.request("INVITE", BOB))
    invite = callee.answer("INVITE", 180)
    caller.expect(180)
    callee.reset()
    caller.send(request.companion("ACK", caller.expect(503)))
    assert callee.accept() and callee.answer("CANCEL")["Via"] == invite["Via"]
    callee.send(invite.response(487))
    callee.expect("ACK")
    caller.expect_nothing()


@CALLERS
@pytest.mark.parametrize("returns", [True, False])
def test_a_server_that_closes_may_answer_on_a_connection_of_its_own(lab, new_caller, returns):
    lab.start(route=TO_TCP, timers={**PATIENT, "failover": 60 if returns else 1})
    caller, callee = new_caller(lab), tcp_server(lab)
    caller.send(caller.request("INVITE", BOB))
    invite = callee.answer("INVITE", 180)
    caller.expect(180)
    callee.close()
    if returns:
        tcp_trunk(lab).send(invite.response(200))
    caller.expect(200 if returns else 503)


@CALLERS
def test_responses_that_came_before_the_end_count(lab, new_caller, threads):
    lab.start(route=TO_TCP, timers=PATIENT, **threads)
    caller, callee = new_caller(lab), tcp_server(lab)
    for _ in range(300):
        caller.send(caller.request("MESSAGE", BOB))
    requests = [callee.expect("MESSAGE") for _ in range(300)]
    send_all(callee, [request.response(200) for request in requests[:200]])
    callee.socket.close()
    assert statuses(caller, 300) == {200: 200, 503: 100}
    caller.expect_nothing()


def test_a_phone_that_goes_while_it_rings_gives_480(lab):
    lab.start(timers=PATIENT)
    alice, caller = tcp_phone(lab), tcp_trunk(lab)
    alice.register("alice", headers={"Contact": "<sip:alice@10.0.0.5;transport=tcp>"})
    caller.send(caller.request("INVITE", "sip:alice@example.com"))
    alice.answer("INVITE", 180)
    caller.expect(180)
    alice.reset()
    caller.expect(480)


@pytest.mark.parametrize("how", ["refused", "silent", "garbage"])
def test_a_connection_that_never_opens_gives_503(lab, tls, how):
    lab.start(tls=tls, route={"to": "sips:198.51.100.10"}, timers={"connect": 1})
    caller = tcp_phone(lab)
    callee = Listener(lab.trunk, "198.51.100.10", 1 if how == "refused" else 5061)
    caller.send(caller.request("MESSAGE", BOB))
    if how == "garbage":
        assert callee.accept()
        callee.send(b"HTTP/1.1 400 Bad Request\r\n\r\n")
    caller.expect(503)


def test_a_next_hop_that_breaks_its_stream_gives_503(lab):
    lab.start(route=TO_TCP, timers=PATIENT)
    caller, callee = tcp_phone(lab), tcp_server(lab)
    caller.send(caller.request("MESSAGE", BOB))
    callee.send(callee.expect("MESSAGE").response(200).data.replace(b"Length: 0", b"Length: x"))
    caller.expect(503)


def test_silence_gives_408_and_a_late_answer_is_not_a_second_one(lab):
    lab.start(route=TO_TCP, timers={"transaction": 2})
    caller, callee = tcp_phone(lab), tcp_server(lab)
    caller.send(caller.request("MESSAGE", BOB))
    message = callee.expect("MESSAGE")
    caller.expect(408)
    callee.send(message.response(200))
    caller.expect_nothing()


def test_timer_c_cancels_a_call_from_stream_to_stream(lab):
    lab.start(route=TO_TCP, timers={"timer-c": 1})
    caller, callee = tcp_phone(lab), tcp_server(lab)
    caller.send(caller.request("INVITE", BOB))
    invite = callee.answer("INVITE", 180)
    caller.expect(180)
    callee.answer("CANCEL")
    callee.send(invite.response(487))
    caller.expect(487)


def test_a_failure_is_acknowledged_once_and_a_copy_is_absorbed(lab):
    lab.start(route=TO_TCP)
    caller, callee = tcp_phone(lab), tcp_server(lab)
    request = caller.send(caller.request("INVITE", BOB))
    caller.send(request)
    invite = callee.answer("INVITE", 486)
    assert callee.expect("ACK")["Via"] == invite["Via"]
    busy = caller.expect(486)
    assert caller.ask(request, 486).data == busy.data
    caller.send(request.companion("ACK", busy))
    callee.expect_nothing()


def test_a_sender_that_has_ended_its_direction_is_answered(lab, threads):
    lab.start(**threads)
    caller = Stream.connect(lab.phones, "192.0.2.10")
    send_all(caller, [caller.request("OPTIONS", "sip:192.0.2.1") for _ in range(1000)])
    caller.socket.shutdown(socket.SHUT_WR)
    assert statuses(caller, 1000) == {200: 1000}
    assert caller.receive() is None and caller.closed


def test_connections_are_not_idle_while_a_call_rings(lab):
    lab.start(route=TO_TCP, timers={"connection-idle": 1})
    caller, callee = tcp_phone(lab), tcp_server(lab)
    caller.send(caller.request("INVITE", BOB))
    invite = callee.answer("INVITE", 180)
    caller.expect(180)
    caller.expect_nothing(1.5)
    callee.send(invite.response(200))
    caller.send(caller.in_dialog("ACK", caller.expect(200), 1))
    callee.expect("ACK")
    assert all(each.receive() is None and each.closed for each in (caller, callee))
