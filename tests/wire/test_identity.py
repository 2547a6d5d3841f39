"""`identity: assert`: the edge of an RFC 3325 trust domain."""

import pytest

from sip import Stream, phone, refused, signed, trunk

PAI = "P-Asserted-Identity"
CLAIMS = {PAI: "<sip:boss@example.com>", "p-asserted-identity": "<tel:+15550100>",
          "P-Preferred-Identity": "<sip:boss@example.com>", "Remote-Party-ID": "<sip:boss@x>"}
BOB = "sip:bob@b.example"


def start(lab):
    node = lab.start(registrar={"auth": "digest"},
                     access={"identity": "assert", "authenticate": True})
    node.ctl("user", "add", "alice@example.com", stdin="secret\n")
    return node


def connect(lab, stream):
    return Stream.connect(lab.phones, "192.0.2.10") if stream else phone(lab)


def claims_in(message):
    return [value for name, value in message.headers if name in map(str.lower, CLAIMS)]


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("sender, username", [("alice@example.com", "alice"),
                                              ("anonymous@anonymous.invalid", "alice@example.com")])
def test_a_phones_claims_give_way_to_the_user_who_authenticated(lab, stream, sender, username):
    start(lab)
    alice, far = connect(lab, stream), trunk(lab)
    invite = alice.request("INVITE", BOB, {"From": f"<sip:{sender}>;tag=a", "Privacy": "id",
                                           **CLAIMS})
    alice.send(signed(invite, refused(alice, invite, 407), username, "secret"))
    assert claims_in(far.answer("INVITE")) == ["<sip:alice@example.com>"]


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("identity", ["assert", "pass"])
def test_what_nobody_has_proved_is_removed_from_requests_and_responses(lab, stream, identity):
    lab.start(access={"identity": identity}, css=None)
    alice, far = connect(lab, stream), trunk(lab)
    expected = [] if identity == "assert" else list(CLAIMS.values())
    alice.send(alice.request("MESSAGE", BOB, CLAIMS))
    assert claims_in(far.answer("MESSAGE")) == expected
    alice.expect(200)
    alice.register("alice")
    far.send(far.request("MESSAGE", "sip:alice@example.com"))
    alice.answer("MESSAGE", 200, CLAIMS)
    assert claims_in(far.expect(200)) == expected


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("privacy, shown", [(None, True), ("none", True), ("header; ID", False),
                                            ("user, id", False)])
def test_privacy_keeps_an_identity_from_a_phone(lab, stream, privacy, shown):
    lab.start(access={"identity": "assert"}, css=None)
    alice, far = connect(lab, stream), trunk(lab)
    alice.register("alice")
    headers = {PAI: "<sip:bob@b.example>", "Privacy": privacy}
    far.send(far.request("MESSAGE", "sip:alice@example.com", headers))
    assert bool(alice.answer("MESSAGE")[PAI]) == shown
    far.expect(200)
    alice.send(alice.request("MESSAGE", BOB))
    far.answer("MESSAGE", 200, headers)
    assert bool(alice.expect(200)[PAI]) == shown


def test_more_claims_than_can_be_removed_are_refused(lab):
    lab.start(access={"identity": "assert"})
    alice = phone(lab)
    many = f"\r\n{PAI}: ".join(["<sip:boss@example.com>"] * 9)
    alice.ask(alice.request("MESSAGE", BOB, {PAI: many}), 400)
