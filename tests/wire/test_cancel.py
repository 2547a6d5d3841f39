"""A CANCEL and an ACK find their transaction, whatever has happened since the INVITE."""

import pytest

from crowds import BOB, TO_TCP, answer_all, send_all, statuses, tcp_phone, tcp_server, tcp_trunk
from sip import build, phone, sdp, signed, trunk

ALICE = "sip:alice@example.com"
REASON = 'Q.850;cause=16;text="Normal"'
CALLERS = pytest.mark.parametrize("new_caller", [tcp_trunk, trunk], ids=["tcp", "udp"])


def ring(lab, caller, phones):
    for each in phones:
        each.register("alice")
    request = caller.send(caller.request("INVITE", ALICE, body=sdp(80)))
    invites = [each.answer("INVITE", 180) for each in phones]
    for _ in phones:
        caller.expect(180)
    return request, list(zip(phones, invites))


def cancel(caller, request, forks, extra=[], body=b""):
    """Returns the CANCELs as they arrived."""
    plain = request.companion("CANCEL")
    caller.ask(build(plain.first, [*plain.headers[:-1], *extra], body), 200)
    cancels = [each.answer("CANCEL") for each, _ in forks]
    for (each, invite), got in zip(forks, cancels):
        assert (got.uri, got.values("Via")) == (invite.uri, invite.values("Via")[:1])
        each.send(invite.response(487))
        assert each.expect("ACK")["Via"] == got["Via"]
    caller.send(request.companion("ACK", caller.expect(487)))
    return cancels


def expect_quiet(caller, forks):
    caller.expect_nothing(0.7)
    for each, _ in forks:
        each.expect_nothing(0.01)


def test_after_forty_thousand_other_kept_invites(lab):
    lab.start(route=TO_TCP, limits={"reply-rate": 1000000})
    caller, other, server = trunk(lab), phone(lab, 5070), tcp_server(lab)
    request, forks = ring(lab, caller, [phone(lab), phone(lab, 5062)])
    for _ in range(200):
        for _ in range(200):
            other.send(other.request("INVITE", BOB))
        answer_all(server, 200, 100)
        assert statuses(other, 200, least=100) == {100: 200}
    cancel(caller, request, forks)
    expect_quiet(caller, forks)


@CALLERS
@pytest.mark.parametrize("count", [1, 2], ids=["one", "fork"])
def test_after_the_dataplane_has_restarted(lab, new_caller, count):
    node = lab.start()
    caller = new_caller(lab)
    request, forks = ring(lab, caller, [tcp_phone(lab) for _ in range(count)])
    node.kill_dataplanes()
    node.wait_until_serving()
    cancel(caller, request, forks)
    expect_quiet(caller, forks)


def test_an_ack_after_the_dataplane_has_restarted(lab):
    node = lab.start()
    caller = trunk(lab)
    request, forks = ring(lab, caller, [phone(lab), phone(lab, 5062)])
    for each, invite in forks:
        each.send(invite.response(486))
        each.expect("ACK")
    busy = caller.expect(486)
    node.kill_dataplanes()
    node.wait_until_serving()
    assert node.holds("transactions") == 1
    caller.send(request.companion("ACK", busy))
    for each, _ in forks:
        each.expect_nothing()
    assert node.holds("transactions") == 0


def test_after_the_route_has_changed(lab):
    node = lab.start(route=TO_TCP)
    caller, callee = tcp_phone(lab), tcp_server(lab)
    request = caller.send(caller.request("INVITE", BOB))
    invite = callee.answer("INVITE", 180)
    caller.expect(180)
    node.config["routes"] = []
    node.reload()
    cancel(caller, request, [(callee, invite)])


@pytest.mark.parametrize("authenticate", [False, True])
def test_one_that_is_sent_right_behind_its_invite(lab, authenticate):
    node = lab.start(route=TO_TCP, access={"authenticate": authenticate})
    node.ctl("user", "add", "alice@example.com", stdin="secret")
    caller, callee = tcp_phone(lab), tcp_server(lab)
    request = caller.request("INVITE", BOB, {"From": f"<{ALICE}>;tag=1"})
    if authenticate:
        request = signed(request, caller.ask(request, 407), "alice", "secret")
    send_all(caller, [request, request.companion("CANCEL")])
    assert caller.expect(200)["CSeq"].endswith("CANCEL")
    invite = callee.answer("INVITE", 180)
    assert callee.expect("CANCEL")["Via"] == invite["Via"]


def test_one_that_matches_nothing_goes_on_and_is_answered(lab):
    lab.start(route=TO_TCP)
    caller, callee = tcp_phone(lab), tcp_server(lab)
    caller.send(caller.request("CANCEL", BOB))
    callee.answer("CANCEL", 481)
    caller.expect(481)
    caller.send(caller.request("CANCEL", BOB))
    callee.expect("CANCEL")
    callee.reset()
    caller.expect(503)


@CALLERS
@pytest.mark.parametrize("count", [1, 2], ids=["one", "fork"])
def test_ours_carries_what_the_senders_did(lab, new_caller, count):
    lab.start()
    caller = new_caller(lab)
    request, forks = ring(lab, caller, [tcp_phone(lab) for _ in range(count)])
    extra = [("Reason", REASON), ("X-Why", "1"), ("X-Why", "2"), ("c", "application/isup"),
             ("Proxy-Authorization", 'Digest realm="example.com"')]
    for got in cancel(caller, request, forks, extra, b"\x0c\x02"):
        assert (got["Reason"], got.lines("X-Why")) == (REASON, ["1", "2"])
        assert (got["Content-Type"], got.body) == ("application/isup", b"\x0c\x02")
        assert got["Proxy-Authorization"] is None


def test_ours_keeps_to_the_limit_and_asserts_no_identity(lab):
    lab.start(access={"identity": "assert"})
    caller = tcp_trunk(lab)
    request, forks = ring(lab, caller, [phone(lab), tcp_phone(lab)])
    extra = [("X-Long", "x" * 2000), ("Reason", REASON), ("P-Asserted-Identity", "<sip:a@b>")]
    over_udp, over_tcp = cancel(caller, request, forks, extra)
    assert over_udp["Reason"] == over_tcp["Reason"] == REASON
    assert over_tcp["X-Long"] and not over_udp["X-Long"] and not over_tcp["P-Asserted-Identity"]


def test_a_fork_that_loses_is_told_that_the_call_was_answered(lab):
    lab.start()
    _, [(winner, invite), (loser, _)] = ring(lab, trunk(lab), [phone(lab), phone(lab, 5062)])
    winner.send(invite.response(200))
    assert loser.expect("CANCEL")["Reason"] == 'SIP;cause=200;text="Call completed elsewhere"'
