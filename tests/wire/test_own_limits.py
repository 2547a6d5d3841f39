"""A target's limit and its ability to fetch are its own, however it is reached."""

import pytest

import mime
from fronts import ALICE, Behind, InFront, subscribe
from sip import Stream, phone, sdp, trunk

BIG = b"state" * 1000
EXTERNAL = "message/external-body"
FROM_ALICE = {"From": f"<{ALICE}>;tag=a"}
ANONYMOUS = {"From": "<sip:anonymous@anonymous.invalid>;tag=a"}


def edge_proxy(lab, kind):
    if kind == "trusted":
        return trunk(lab, address="198.51.100.11")
    return Stream.connect(lab.phones, "192.0.2.10") if kind == "tcp" else phone(lab)


def pair_behind(lab, kind, in_front, small_first):
    """Two phones of Alice's, of which the first has a limit; and the trunk."""
    site = InFront(lab) if in_front else None
    far = site.far if in_front else lab.start() and trunk(lab)
    edge = edge_proxy(lab, kind)
    small, stock = Behind(edge, "10.0.0.5"), Behind(edge, "10.0.0.6")
    paths = {}
    for each, params in [(small, ";max-size=1100"), (stock, "")][::1 if small_first else -1]:
        contact = {"Contact": f"<{each.contact(params)}>"}
        paths[each] = site.register(each, contact) if in_front else each.register(
            "alice", headers=contact) and None
    return small, stock, far, paths


@pytest.mark.parametrize("kind, in_front, small_first", [
    ("untrusted", False, True), ("untrusted", False, False), ("trusted", False, True),
    ("trusted", False, False), ("tcp", False, True), ("untrusted", True, False),
    ("trusted", True, True)])
def test_two_phones_behind_one_edge_proxy(lab, kind, in_front, small_first):
    small, stock, far, paths = pair_behind(lab, kind, in_front, small_first)
    for method, sender in ("OPTIONS", FROM_ALICE), ("SUBSCRIBE", FROM_ALICE), ("SUBSCRIBE",
                                                                               ANONYMOUS):
        for each in small, stock:
            each.send(each.request(method, "sip:bob@b.example", sender))
            request = far.expect(method)
            far.send(request.response(200).padded(1300))
            if each is stock:
                assert stock.expect(200)["Call-ID"] == request["Call-ID"]
            elif kind == "tcp":
                small.expect(500)
            if method == "OPTIONS":
                continue
            notify = far.send(far.in_dialog("NOTIFY", request, 2, body=b"x" * 500).padded(
                1100 if kind == "trusted" else 1150))
            arrived = each.answer("NOTIFY")
            far.expect(202 if each is small else 200)
            assert len(arrived) <= 1100 if each is small else arrived.body == notify.body

    # The far side calls each.
    for each in small, stock:
        far.send(far.request("INVITE", each.contact(), {"Route": paths[each]}, sdp(10)))
        each.answer("INVITE", 200, {"Contact": "<sip:someone@10.9.9.9>"}, sdp(10))
        far.send(far.in_dialog("INFO", far.expect(200), 2).padded(1300))
        if each is small:
            assert far.expect(513)["Proxy-Max-Size"] == "1100"
        else:
            stock.expect("INFO")


@pytest.mark.parametrize("contact, sender", [("", FROM_ALICE), (";max-size=1300", FROM_ALICE),
                                             ("", ANONYMOUS)])
def test_behind_our_path_a_notify_goes_by_reference(lab, contact, sender):
    site = InFront(lab)
    alice = phone(lab)
    site.register(alice, {"Contact": f"<{alice.contact(';max-size=1300')}>"})
    request, _ = subscribe(alice, site.far, {**sender, "Contact": f"<{alice.contact(contact)}>"})
    for cseq, body in (2, BIG), (3, b"x" * 800):
        site.far.ask(site.far.in_dialog("NOTIFY", request, cseq, body=body), 202)
        notify = alice.answer("NOTIFY")
        assert len(notify) <= 1300 and mime.fetch(lab.phones, mime.parse(notify)) == body


def test_behind_our_path_a_413_brings_a_second_try_and_a_415_ends_indirection(lab):
    site = InFront(lab)
    alice, far = phone(lab), site.far
    route = {"Route": site.register(alice, {}), "To": "<sip:alias@example.com>"}
    far.send(far.request("MESSAGE", alice.contact(), route, b"x" * 900))
    alice.answer("MESSAGE", 413, {"Max-Size": 900, "Accept": EXTERNAL})
    far.expect(202)
    assert mime.fetch(lab.phones, mime.parse(alice.answer("MESSAGE", 415))) == b"x" * 900
    far.ask(far.request("MESSAGE", alice.contact(), route, b"x" * 900), 513)


PIDF = "application/pidf+xml"


def test_the_accept_that_made_a_dialog_holds_in_that_dialog(lab):
    lab.start()
    far, pbx = trunk(lab), trunk(lab, 5070)
    for port, (registered, accept, status) in enumerate([
            (None, f"{PIDF}, {EXTERNAL}", 202), (None, PIDF, 513), (None, None, 513),
            (("", None), "Message/External-Body;q=0.5", 202),
            ((";max-size=1300", None), None, 202), ((";max-size=1300", None), PIDF, 513),
            (("", EXTERNAL), PIDF, 513), (("", "text/plain"), EXTERNAL, 513)], 6000):
        alice = phone(lab, port)
        if registered:
            alice.register("alice", registered[0], {"Accept": registered[1]})
        request, _ = subscribe(alice, far, {"Accept": accept})
        far.ask(far.in_dialog("NOTIFY", request, 2, body=BIG), status)
        if status == 202:
            assert mime.fetch(lab.phones, mime.parse(alice.answer("NOTIFY"))) == BIG
        if registered == ("", None):
            far.ask(far.request("MESSAGE", alice.contact(), body=BIG), 513)

    request, _ = subscribe(pbx, far, {"Accept": EXTERNAL})
    far.ask(far.in_dialog("NOTIFY", request, 2, body=BIG), 202)
    pbx.answer("NOTIFY", 415)
    far.ask(far.in_dialog("NOTIFY", request, 3, body=BIG), 513)


def test_a_callers_accept_says_nothing_of_its_callee(lab):
    lab.start()
    alice, far = phone(lab), trunk(lab)
    alice.send(alice.request("INVITE", "sip:bob@b.example", {"Accept": EXTERNAL}, sdp(10)))
    invite = far.answer("INVITE", 200, {"Contact": f"<{far.contact()}>"}, sdp(10))
    alice.ask(alice.in_dialog("INFO", alice.expect(200), 2, body=BIG), 513)
    far.send(far.in_dialog("INFO", invite, 2, body=BIG))
    assert mime.fetch(lab.phones, mime.parse(alice.answer("INFO"))) == BIG


def test_a_trunk_that_fetches_does_not_speak_for_a_phone_behind_it(lab):
    lab.start(trunks=[{"name": "edge", "servers": ["sip:198.51.100.11"], "probe": 0,
                       "external-body": True}])
    alice, far = Behind(edge_proxy(lab, "trusted"), "10.0.0.5"), trunk(lab)
    for cseq, (accept, status) in enumerate([("text/plain", 513), (None, 202)], 1):
        alice.register("alice", headers={"Accept": accept, "Call-ID": "same",
                                         "CSeq": f"{cseq} REGISTER"})
        far.ask(far.request("MESSAGE", ALICE, body=BIG), status)
