"""Who is challenged, what credentials are good for, and what the log says of them."""

import contextlib
import hashlib
import sqlite3

import pytest

from lab import wait_for
from sip import Stream, credentials, hang_up, phone, refused, sdp, signed, trunk

BOB = "sip:bob@b.example"
ALICE = {"From": "<sip:alice@example.com>;tag=a"}


def start(lab, **changes):
    node = lab.start(**{"registrar": {"auth": "digest"}, "access": {"authenticate": True},
                        "route": {"tunnel": None}, "tunnels": None, **changes})
    node.ctl("user", "add", "alice@example.com", stdin="secret\n")
    return node


def answered(agent, request, user="alice", **options):
    status = 401 if request.method == "REGISTER" else 407
    return signed(request, refused(agent, request, status), user, "secret", **options)


def offers(challenge):
    return [line.split("algorithm=")[1] for line in challenge.lines("WWW-Authenticate")]


def test_a_subscription_lets_no_invite_past(lab):
    start(lab)
    alice, far = phone(lab), trunk(lab)
    alice.send(alice.request("SUBSCRIBE", BOB, ALICE))
    far.answer("SUBSCRIBE", 200, {"Contact": "<sip:900@198.51.100.10>"})
    ok = alice.expect(200)
    refused(alice, alice.in_dialog("INVITE", ok, 2, body=sdp(80)), 407)
    forged = {"From": "<sip:bank@b.example>;tag=a"}
    refused(alice, alice.in_dialog("INVITE", ok, 3, forged, sdp(80)), 403)
    far.expect_nothing()


@pytest.mark.parametrize("stream", [False, True])
def test_a_call_with_no_tunnel_is_spared_while_it_is_up_and_through_a_restart(lab, stream):
    node = start(lab)
    alice, far = phone(lab), trunk(lab)
    invite = alice.send(answered(alice, alice.request("INVITE", BOB, ALICE, sdp(80))))
    far.answer("INVITE", body=sdp(80))
    ok = alice.expect(200)
    repeated = {"Proxy-Authorization": invite["Proxy-Authorization"]}
    alice.send(alice.in_dialog("ACK", ok, 2, repeated))
    assert far.expect("ACK")["Proxy-Authorization"] is None
    assert node.ctl("reservations") == []

    node.stop()
    node.start()
    alice = Stream.connect(lab.phones, "192.0.2.10") if stream else alice
    alice.send(alice.in_dialog("INVITE", ok, 3, body=sdp(80)))
    far.answer("INVITE", body=sdp(80))
    alice.expect(200)
    hang_up(alice, far, ok)
    refused(alice, alice.in_dialog("INVITE", ok, 10, body=sdp(80)), 407)


def test_credentials_pay_for_their_own_request_uri_alone(lab):
    node = start(lab, route={"match": "*", "tunnel": None})
    alice, far = phone(lab), trunk(lab)
    for uri, signed_for, passes in [
        ("sip:900@b.example", "sip:100@b.example", False),
        ("sip:100@dear.example", "sip:100@b.example", False),
        ("sip:b.example", "sip:100@b.example", False),
        ("tel:900", "tel:100", False),
        ("sip:900@b.example", "tel:100", False),
        ("sip:100@b.example;user=phone", "sip:%3100@B.example", True),
        ("sip:100@b.example", "sip:192.0.2.1:5060", True),
        ("urn:service:sos", "urn:service:sos", True),
    ]:
        invite = answered(alice, alice.request("INVITE", uri, ALICE), uri=signed_for)
        if passes:
            alice.send(invite)
            assert far.answer("INVITE").uri == uri
            alice.expect(200)
        else:
            refused(alice, invite, 407)
    assert node.count("bad-credentials") == 5


def test_a_username_may_have_its_domain_and_a_caller_may_be_anonymous(lab):
    node = start(lab, domains=["example.org", "example.com"])
    alice, far = phone(lab), trunk(lab)
    alice.ask(answered(alice, alice.registration("alice"), "alice@example.com"), 200)
    alice.ask(answered(alice, alice.registration("alice"), "alice@example.org"), 401)
    alice.ask(answered(alice, alice.registration("bob"), "alice@example.com"), 403)
    assert node.ctl("user", "list") == [{"user": "alice@example.com"}]

    for headers in [{"From": '"Anonymous" <sip:anonymous@example.com>;tag=a'},
                    {"From": "<sip:anonymous@anonymous.invalid>;tag=a",
                     "P-Preferred-Identity": "<sip:alice@example.com>"}]:
        alice.send(answered(alice, alice.request("INVITE", BOB, headers)))
        far.answer("INVITE")
        alice.expect(200)
    hidden = alice.request("INVITE", BOB, {"From": "<sip:anonymous@anonymous.invalid>;tag=a"})
    in_the_wrong_realm = answered(alice, hidden, "alice@example.com")
    again = refused(alice, in_the_wrong_realm, 407)
    alice.send(signed(hidden.replaced("CSeq", "2 INVITE"), again, "alice@example.com", "secret"))
    far.expect("INVITE")

    node.ctl("user", "del", "alice@example.com")
    alice.ask(answered(alice, alice.registration("alice"), "alice@example.com"), 401)


def test_a_called_phone_holds_under_the_number_that_was_dialled(lab):
    node = start(lab, access={"authenticate": False})
    alice, far = phone(lab), trunk(lab)
    alice.ask(answered(alice, alice.registration("alice")), 200)

    def called():
        far.send(far.request("INVITE", "sip:alice@example.com", {"To": "<sip:+4420@b.example>"}))
        invite = alice.answer("INVITE")
        far.expect(200)
        return invite

    unknown = called()
    node.config["interfaces"][0]["authenticate"] = True
    node.reload()
    for hold in (answered(alice, alice.in_dialog("INVITE", unknown, 1, body=sdp(80))),
                 alice.in_dialog("INVITE", called(), 1, body=sdp(80))):
        alice.send(hold)
        far.answer("INVITE")
        alice.expect(200)


@pytest.mark.parametrize("algorithms, first, second", [
    (None, ["MD5"], ["MD5", "SHA-256"]), (["SHA-256", "MD5"], ["SHA-256", "MD5"], ["MD5"]),
    (["MD5"], ["MD5"], ["MD5"]), (["SHA-256"], ["SHA-256"], ["SHA-256"])])
def test_a_phone_that_ignores_one_offer_gets_the_other(lab, algorithms, first, second):
    start(lab, registrar={"auth": "digest", "algorithms": algorithms})
    alice = phone(lab)
    request = alice.registration("alice")
    assert offers(alice.ask(request, 401)) == offers(alice.ask(request, 401)) == first
    request = request.replaced("CSeq", "2 REGISTER")
    challenge = alice.ask(request, 401)
    assert offers(challenge) == offers(alice.ask(request, 401)) == second
    proof = credentials(challenge.lines("WWW-Authenticate")[-1], "REGISTER", request.uri, "alice",
                        "secret")
    alice.register("alice", headers={"Authorization": proof})


def test_a_phone_that_loops_is_logged_once_and_one_that_gets_in_never(lab):
    node = start(lab)
    alice = phone(lab)
    for _ in range(5):
        alice.ask(answered(alice, alice.registration("alice")), 200)
    assert "challenges" not in node.log()
    for _ in range(20):
        alice.ask(alice.registration("alice"), 401)
    assert node.log().count("sip:alice@example.com at 192.0.2.10:5060 has had 3 401 challenges in "
                            "a row: it sends no credentials") == 1

    challenge = alice.ask(alice.registration("bob"), 401)

    def is_logged():
        alice.ask(signed(alice.registration("bob"), challenge, "alice", "hunter2"), 401)
        return "its password is wrong" in node.log()

    wait_for(is_logged, "the second phone to be logged")
    assert "hunter2" not in node.log()


def test_a_workers_nonce_is_good_once_whichever_process_restarts(lab):
    node = start(lab)
    alice = phone(lab)

    def replayed(request):
        return alice.registration("alice", ";x=1", {"Authorization": request["Authorization"]})

    first = answered(alice, alice.registration("alice"))
    assert (node.count("challenged"), node.count("to-registrar")) == (1, 0)
    alice.ask(first, 200)
    pending = answered(alice, alice.registration("alice"))

    node.kill_dataplanes()
    node.wait_until_serving()
    alice.ask(pending, 200)
    second = answered(alice, alice.registration("alice"))
    alice.ask(second, 200)
    for request in first, second:
        assert "stale=true" in alice.ask(replayed(request), 401)["WWW-Authenticate"]

    node.kill_control()
    node.start()
    assert "stale=true" in alice.ask(replayed(second), 401)["WWW-Authenticate"]
    alice.ask(answered(alice, alice.registration("alice")), 200)


def test_a_change_to_a_user_counts_at_once(lab):
    node = start(lab)
    assert node.stop() == 0
    with contextlib.closing(sqlite3.connect(node.dir / "state" / "registrar.db")) as db, db:
        db.executemany("INSERT INTO users VALUES ('example.com', ?, ?, '')", (
            (f"u{n}", hashlib.md5(f"u{n}:example.com:secret".encode()).hexdigest())
            for n in range(3000)))
    node.start()
    agent = phone(lab)

    def sign_in(user, status):
        agent.ask(answered(agent, agent.registration(user), user), status)

    for user in "alice", "u0", "u1999", "u999":
        sign_in(user, 200)
    sign_in("bob", 401)
    node.ctl("user", "add", "bob@example.com", stdin="secret\n")
    node.ctl("user", "add", "alice@example.com", stdin="another\n")
    node.ctl("user", "del", "u0@example.com")
    for user, status in ("bob", 200), ("alice", 401), ("u0", 401):
        sign_in(user, status)


def test_a_capture_of_what_goes_to_the_registrar_has_a_workers_challenge(lab):
    node = start(lab)
    alice = phone(lab)
    log = lab.dir / "registers"
    node.spawn_ctl("capture", "--json", "--verdict", "to-registrar", log=log.name)
    wait_for(lambda: b"capturing" in log.read_bytes(), "the capture")
    node.ctl("status")

    alice.ask(answered(alice, alice.registration("alice")), 200)
    wait_for(lambda: all(verdict in log.read_text() for verdict in ("challenged", "to-registrar")),
             "both REGISTERs")
