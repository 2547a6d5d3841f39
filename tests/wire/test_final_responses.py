"""A request on a stream gets one final response, whatever becomes of the callee's."""

import pytest

from crowds import BOB, TO_TCP, meanwhile, send_all, statuses, tcp_phone, tcp_server, tcp_trunk
from lab import wait_for
from sip import Message, phone, sdp, signed, trunk

ALICE = {"From": "<sip:alice@example.com>;tag=1"}
either_way = pytest.mark.parametrize("far", ["tcp", "udp"])


def start(lab, far, **changes):
    node = lab.start(route={"to": f"sip:198.51.100.10;transport={far}"}, **changes)
    return node, tcp_server(lab) if far == "tcp" else trunk(lab)


@either_way
@pytest.mark.parametrize("spoil", [
    lambda ok: Message(ok.data.replace(f"Via: {ok.lines('Via')[1]}\r\n".encode(), b"")),
    lambda ok: ok.replaced("CSeq", "2 MESSAGE"),
    lambda ok: ok.replaced("Call-ID", "other")], ids=["via", "cseq", "call-id"])
def test_one_that_does_not_verify_is_as_none(lab, far, spoil):
    node, callee = start(lab, far, timers={"transaction": 2})
    caller = tcp_phone(lab)
    caller.send(caller.request("MESSAGE", BOB))
    callee.send(spoil(callee.expect("MESSAGE").response(200)))
    caller.expect(408)
    assert node.count("bad-branch") == 1


@pytest.mark.parametrize("near, far", [(tcp_phone, "tcp"), (tcp_phone, "udp"), (phone, "tcp")])
@pytest.mark.parametrize("method, status", [("MESSAGE", 200), ("INVITE", 200), ("INVITE", 488)])
def test_one_over_the_callers_limit_becomes_500(lab, near, far, method, status):
    node, callee = start(lab, far)
    caller = near(lab)
    caller.register("alice", ";max-size=1000")
    request = caller.send(caller.request(method, BOB, ALICE, sdp(80)))
    callee.send(callee.expect(method).response(status, body=sdp(80)).padded(1400))
    refusal = caller.expect(500)
    assert "over the size limit" in refusal["Warning"] and len(refusal.lines("Via")) == 1
    if method == "INVITE":
        caller.send(request.companion("ACK", refusal))
    caller.expect_nothing(0.7)
    assert node.count("too-large-dropped") == 1 and node.held() == (0, 0)


def test_a_copy_of_an_invite_that_crosses_its_200_is_absorbed(lab):
    node, callee = start(lab, "tcp", timers={"transaction": 1})
    caller = tcp_phone(lab)
    invite = caller.send(caller.request("INVITE", BOB, body=sdp(80)))
    callee.answer("INVITE", 200, body=sdp(80))
    caller.expect(200)
    caller.send(invite)
    caller.expect_nothing(1.5)
    callee.expect_nothing()
    assert node.held() == (0, 80)


def test_what_a_stateless_proxy_repeats_is_answered_again_and_delivered_once(lab):
    _, callee = start(lab, "tcp")
    proxy = tcp_phone(lab)
    for method, status, again in ("MESSAGE", 200, 200), ("INVITE", 180, 100):
        request = proxy.request(method, BOB)
        request = request.replaced("Via", f"{request['Via']}, SIP/2.0/UDP 10.0.0.9;branch=z9hG4bKx")
        proxy.send(request)
        callee.answer(method, status)
        proxy.expect(status)
        proxy.ask(request, again)
        callee.expect_nothing()


def test_a_reset_of_the_connection_that_the_callee_went_on_with(lab):
    node, callee = start(lab, "tcp", timers={"failover": 60})
    caller = tcp_phone(lab)
    caller.send(caller.request("INVITE", BOB, body=sdp(80)))
    invite = callee.answer("INVITE", 180)
    caller.expect(180)
    callee.close()
    for end in "close", "reset":
        later = tcp_trunk(lab)
        later.send(invite.response(183))
        caller.expect(183)
        getattr(later, end)()
    caller.expect(503, 5)
    node.wait_until_held(0, 0)


def test_an_invite_that_rings_after_its_408_is_cancelled(lab):
    _, callee = start(lab, "tcp", timers={"transaction": 2})
    caller = tcp_phone(lab)
    caller.ask(caller.request("INVITE", BOB), 408)
    callee.answer("INVITE", 180)
    callee.expect("CANCEL")


@pytest.mark.parametrize("size", [65000, 65300, 65450])
def test_headers_that_ours_take_past_what_can_be_read(lab, size):
    _, callee = start(lab, "tcp")
    caller = tcp_phone(lab)
    caller.send(caller.request("INVITE", BOB).padded(size))
    callee.expect("INVITE")
    callee.reset()
    caller.expect(503, 5)


def rings_until_cancelled(callee):
    """Returns how many INVITEs are left ringing."""
    ringing = {}
    while request := callee.receive(2):
        if request.method == "INVITE":
            ringing[request["Via"]] = request
            callee.send(request.response(180))
        elif request.method == "CANCEL":
            callee.send(request.response(200))
            callee.send(ringing.pop(request["Via"]).response(487))
    return len(ringing)


def cancel_each_at_once(caller, callee, invites):
    left = meanwhile(rings_until_cancelled, callee)
    for invite in invites:
        send_all(caller, [invite, invite.companion("CANCEL")])
    finals = []
    while len(finals) < 2 * len(invites):
        finals += [status] if (status := caller.receive(20).status) >= 200 else []
    assert sorted(finals) == [200] * len(invites) + [487] * len(invites) and left.result() == 0


@either_way
def test_a_cancel_waits_for_an_invite_that_waits_for_dns(lab, far):
    lab.start_name_server("".join(f"host-record=s{i}.example,198.51.100.10\n" for i in range(100)))
    _, callee = start(lab, far, dns={"servers": ["127.0.0.1"]})
    caller = tcp_trunk(lab, "198.51.100.11")
    cancel_each_at_once(caller, callee, [
        caller.request("INVITE", f"sip:bob@s{i}.example:5060;transport={far}") for i in range(100)])


def test_a_cancel_waits_for_an_invite_whose_password_is_checked_and_then_its_name(lab):
    lab.start_name_server("host-record=far.example,198.51.100.10\n")
    node = lab.start(route={**TO_TCP, "to": "sip:far.example:5060;transport=tcp"},
                     access={"authenticate": True}, dns={"servers": ["127.0.0.1"]})
    node.ctl("user", "add", "alice@example.com", stdin="secret")
    caller = tcp_phone(lab)
    firsts = [caller.request("INVITE", BOB, ALICE) for _ in range(500)]
    cancel_each_at_once(caller, tcp_server(lab), [
        signed(first, caller.ask(first, 407), "alice", "secret") for first in firsts])


@pytest.mark.parametrize("new_caller", [tcp_trunk, trunk], ids=["relay", "transaction"])
def test_source_rate_spares_the_awaited_responses_and_no_others(lab, new_caller):
    node = lab.start(access={"source-rate": 2})
    alice, caller = tcp_phone(lab), new_caller(lab)
    alice.register("alice")
    for _ in range(100):
        caller.send(caller.request("MESSAGE", "sip:alice@example.com"))
    answers = [alice.expect("MESSAGE").response(200) for _ in range(100)]
    send_all(alice, answers)
    assert statuses(caller, 100) == {200: 100} and node.count("source-over-rate") == 0
    send_all(alice, answers * 3)
    wait_for(lambda: node.count("source-over-rate") > 200, "the copies to be dropped")


@pytest.mark.parametrize("method, status", [("MESSAGE", 200), ("INVITE", 200), ("INVITE", 486)])
def test_one_that_comes_over_udp_ends_a_relay_too(lab, method, status):
    node, callee = start(lab, "tcp")
    caller = tcp_phone(lab)
    caller.send(caller.request(method, BOB))
    trunk(lab).send(callee.expect(method).response(status))
    caller.expect(status)
    assert node.holds("relays") == node.holds("transactions") == 0
