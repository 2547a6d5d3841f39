"""Several bindings, in parallel."""

import pytest

from sip import hang_up, phone, sdp, trunk

ALICE = "sip:alice@example.com"


def ringing(lab, **changes):
    node = lab.start(access={"tunnel": "core-a"}, **changes)
    phones, caller = [phone(lab, port) for port in (5060, 5062, 5064)], trunk(lab)
    for each in phones:
        each.register("alice")
    request = caller.send(caller.request("INVITE", ALICE, body=sdp(100)))
    invites = [each.expect("INVITE") for each in phones]
    assert len({invite["Via"] for invite in invites}) == 3
    for number, (each, invite) in enumerate(zip(phones, invites)):
        each.send(invite.response(180, tag=number))
        caller.expect(180)
    assert node.held() == (100, 0)
    return node, caller, request, list(zip(phones, invites))


def take_cancel(each, invite):
    each.answer("CANCEL")
    each.send(invite.response(487))
    each.expect("ACK")


def test_the_first_answer_wins_and_the_others_are_cancelled(lab):
    node, caller, _, [busy, winner, loser] = ringing(lab)
    busy[0].send(busy[1].response(486))
    busy[0].expect("ACK")
    assert node.held() == (100, 0)
    answer = winner[1].response(200, body=sdp(100))
    winner[0].send(answer)
    ok = caller.expect(200)
    take_cancel(*loser)
    winner[0].send(answer)
    caller.expect(200)
    caller.expect_nothing()
    assert node.held() == (0, 100)
    hang_up(caller, winner[0], ok)
    assert node.held() == (0, 0)


@pytest.mark.parametrize("statuses, best", [
    ((486, 302, 500), 302), ((480, 407, 401), 407), ((503, 503, 503), 500), ((486, 404, 603), 603)])
def test_the_best_failure_goes_upstream(lab, statuses, best):
    node, caller, request, branches = ringing(lab)
    challenges = {401: {"WWW-Authenticate": "Digest a"}, 407: {"Proxy-Authenticate": "Digest b"}}
    for (each, invite), status in zip(branches, statuses):
        each.send(invite.response(status, challenges.get(status, {})))
        each.expect("ACK")
    failure = caller.expect(best)
    if best == 407:
        assert failure["WWW-Authenticate"] and failure["Proxy-Authenticate"]
    assert caller.expect(best).data == failure.data
    caller.send(request.companion("ACK", failure))
    caller.expect_nothing(1.2)
    assert node.held() == (0, 0)


def test_a_cancel_reaches_every_branch(lab):
    node, caller, request, branches = ringing(lab)
    caller.ask(request.companion("CANCEL"), 200)
    assert node.held() == (100, 0)
    for branch in branches:
        take_cancel(*branch)
    caller.expect(487)
    assert node.held() == (0, 0)


def test_timer_c_ends_branches_that_ring_for_ever(lab):
    node, caller, _, branches = ringing(lab, timers={"timer-c": 1, "transaction": 1})
    for each, _ in branches:
        each.expect("CANCEL")
    caller.expect(408)
    assert node.held() == (0, 0)


def test_each_branch_is_measured_against_its_own_limit(lab):
    lab.start()
    roomy, fetching, stuck = (phone(lab, port) for port in (5060, 5062, 5064))
    roomy.register("alice")
    fetching.register("alice", ";max-size=900")
    stuck.register("alice", ";max-size=900", {"Accept": "text/plain"})
    sender = trunk(lab)
    sender.ask(sender.request("MESSAGE", ALICE, body=b"x" * 900), 202)
    assert roomy.expect("MESSAGE").body == b"x" * 900
    assert fetching.expect("MESSAGE")["Content-Type"].startswith("message/external-body")
    stuck.expect_nothing()


def test_a_request_grows_alike_whether_or_not_it_is_kept(lab):
    lab.start()
    one, other, caller = phone(lab, 5060), phone(lab, 5062), trunk(lab)
    one.register("alice")
    caller.send(caller.request("INVITE", ALICE, body=sdp(80)))
    stateless = one.expect("INVITE")
    other.register("alice")
    caller.ask(caller.request("INVITE", ALICE, body=sdp(80)), 100)
    assert len(one.expect("INVITE")) == len(stateless)


def test_a_fork_that_comes_back_is_a_loop(lab):
    lab.start()
    mirror, other, caller = trunk(lab, 5070), phone(lab), trunk(lab)
    mirror.register("alice")
    other.register("alice")
    caller.send(caller.request("MESSAGE", ALICE))
    rest = mirror.expect("MESSAGE").data.split(b"\r\n", 1)[1]
    mirror.ask(f"MESSAGE {ALICE} SIP/2.0\r\nVia: SIP/2.0/UDP {mirror.host_port};branch=z9hG4bKm\r\n"
               .encode() + rest, 482)


def test_a_full_table_refuses_what_is_new(lab):
    node, caller, _, [(winner, invite), *_] = ringing(lab, limits={"transactions": 1})
    caller.ask(caller.request("MESSAGE", ALICE), 503)
    assert node.count("transactions-full") == 1
    winner.send(invite.response(200))
    caller.expect(200)
