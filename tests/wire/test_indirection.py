"""Bodies that move to the content store (draft-khartabil, RFC 4483, RFC 8262)."""

import random

import pytest

import mime
from lab import Host, Node, wait_for
from sip import Listener, Stream, call, hang_up, phone, sdp, small_phone, trunk

BIG = random.Random(1).randbytes(20000)
ALICE = "sip:alice@example.com"
EXTERNAL = "message/external-body"


def wait_for_delivery(node, state, status):
    wait_for(lambda: [(row["state"], row["status"]) for row in node.ctl("content")][-1:]
             == [(state, status)], f"the delivery to be {state}")


def test_section_9_1_a_large_message_goes_by_reference(lab):
    node = lab.start()
    alice, sender = small_phone(lab), trunk(lab)
    request = sender.request("MESSAGE", ALICE, {
        "Content-Type": "text/html", "Content-Language": "fi", "Content-ID": "<own@a.example>",
        "CSeq": "7 MESSAGE"}, BIG)
    sender.ask(request, 202)
    message = alice.expect("MESSAGE")
    assert len(message) <= 1300 and len(message.values("Via")) == 1
    for kept in ("Call-ID", "CSeq", "From", "To", "Content-ID"):
        assert message[kept] == request[kept]
    assert message["Content-Language"] is None

    reference = mime.parse(message)
    assert mime.fetch(lab.phones, reference) == BIG
    [inner] = reference.get_payload()
    assert (inner["Content-Type"], inner["Content-Language"], inner["Content-Disposition"]) == (
        "text/html", "fi", "render")
    wait_for_delivery(node, "pending", None)
    alice.send(message.response(200))
    wait_for_delivery(node, "delivered", 200)

    alice.forget()
    sender.ask(request, 202)
    alice.expect_nothing()
    sender.expect_nothing(0)
    assert len(node.ctl("content")) == 1

    sender.ask(sender.request("NOTIFY", ALICE, body=BIG), 202)
    again = mime.parse(alice.answer("NOTIFY", 481))
    assert again.get_payload(0)["Content-ID"] == inner["Content-ID"] != request["Content-ID"]
    assert again.get_param("url") != reference.get_param("url")
    wait_for_delivery(node, "failed", 481)


def test_section_9_2_a_413_goes_upstream_and_its_limit_is_learned(lab):
    lab.start()
    subscriber, server = Stream.connect(lab.phones, "192.0.2.10"), trunk(lab)
    subscriber.send(subscriber.request("SUBSCRIBE", "sip:ps@b.example"))
    subscribe = server.answer("SUBSCRIBE")
    subscriber.expect(200)

    server.send(server.in_dialog("NOTIFY", subscribe, 2, body=BIG))
    assert subscriber.answer("NOTIFY", 413, {"Max-Size": 1300, "Retry-After": 2}).body == BIG
    assert server.expect(413)["Max-Size"] == "1300"
    refusal = server.ask(server.in_dialog("NOTIFY", subscribe, 3, body=BIG), 513)
    assert refusal["Proxy-Max-Size"] == "1300"
    wait_for(lambda: server.send(server.in_dialog("NOTIFY", subscribe, 4, body=BIG))
             and subscriber.receive(0.2), "Retry-After to pass")


def test_a_413_that_accepts_references_brings_a_second_try(lab):
    node = lab.start()
    alice, sender = phone(lab), trunk(lab)
    alice.register("alice")
    sender.send(sender.request("MESSAGE", ALICE, body=b"x" * 900))
    first = alice.expect("MESSAGE")
    refusal = first.response(413, {"Max-Size": 900, "Accept": EXTERNAL})
    alice.send(refusal)
    assert sender.expect(202)["CSeq"] == "1 MESSAGE"
    second = alice.answer("MESSAGE")
    assert (second["From"], second["Call-ID"]) == (first["From"], first["Call-ID"])
    assert len(second) <= 900 and mime.fetch(lab.phones, mime.parse(second)) == b"x" * 900
    alice.send(refusal)
    sender.expect_nothing()

    # With the same Call-ID and From tag, an equal CSeq would make a merged request.
    sender.ask(sender.request("MESSAGE", ALICE, {"Call-ID": first["Call-ID"], "CSeq": "2 MESSAGE"},
                              b"y" * 900), 202)
    assert [each["CSeq"] for each in (first, second, alice.answer("MESSAGE"))] == [
        "1 MESSAGE", f"{2 ** 30 + 1} MESSAGE", "2 MESSAGE"]
    assert node.count("indirected") == 2


@pytest.mark.parametrize("params, accept", [("", None), (";max-size=1300", "text/plain")])
def test_a_phone_that_cannot_fetch_gets_an_honest_513(lab, params, accept):
    node = lab.start()
    alice, sender = phone(lab), trunk(lab)
    alice.register("alice", params, {"Accept": accept})
    assert sender.ask(sender.request("MESSAGE", ALICE, body=BIG), 513)["Accept"] is None
    alice.register("alice", params, {"Accept": f"text/plain, {EXTERNAL}"})
    sender.ask(sender.request("MESSAGE", ALICE, body=BIG), 202)
    assert len(node.ctl("content")) == 1


@pytest.mark.parametrize("headers", [1150, 3000])
def test_nothing_is_stored_where_the_headers_are_the_bulk(lab, headers):
    node = lab.start()
    alice, sender = small_phone(lab), trunk(lab)
    sender.ask(sender.request("MESSAGE", ALICE, body=BIG).padded(len(BIG) + headers), 513)
    assert node.ctl("content") == []
    alice.expect_nothing(0)


def test_a_415_ends_indirection_toward_the_binding(lab):
    node = lab.start()
    alice, sender = small_phone(lab), trunk(lab)
    sender.ask(sender.request("MESSAGE", ALICE, body=BIG), 202)
    alice.answer("MESSAGE", 415, {"Accept": "text/plain"})
    wait_for_delivery(node, "failed", 415)
    wait_for(lambda: not node.ctl("bindings")[0]["fetches"], "the binding to change")
    sender.ask(sender.request("MESSAGE", ALICE, body=BIG), 513)


def test_http_serves_ranges_and_no_script_until_expiry(lab):
    node = lab.start(css={"expiry": 2})
    alice, sender = small_phone(lab), trunk(lab)
    sender.ask(sender.request("MESSAGE", ALICE, {"Content-Type": "text/html;\r\n a=b"}, BIG), 202)
    url = mime.parse(alice.answer("MESSAGE")).get_param("url")

    def get(*options, address=url):
        head, _, body = lab.phones.run("curl", "-si", *options, address).stdout.partition(
            b"\r\n\r\n")
        first, *lines = head.decode().split("\r\n")
        return int(first.split()[1]), dict(line.split(": ", 1) for line in lines), body

    status, headers, body = get()
    assert (status, body, headers["Content-Type"].split()) == (200, BIG, ["text/html;", "a=b"])
    assert headers["X-Content-Type-Options"] == "nosniff"
    assert headers["Content-Security-Policy"].startswith("sandbox")
    assert get("-I")[1]["Content-Length"] == "20000"
    assert get("-H", f"If-None-Match: {headers['ETag']}")[0] == 304
    for asked, expected in [("5-9", BIG[5:10]), ("19990-", BIG[-10:]), ("-3", BIG[-3:]),
                            ("19999-99999999999", BIG[-1:])]:
        assert get("-r", asked)[::2] == (206, expected)
    assert get("-r", "20000-")[0] == 416
    assert get("-r", "0-1", "-H", 'If-Range: "other"')[::2] == (200, BIG)
    assert get("-X", "DELETE")[0] == 405
    assert get(address=url[:-1])[0] == 404
    wait_for(lambda: get()[0] == 404, "the content to expire")
    assert node.ctl("content") == []


def test_https(lab, certificates):
    lab.start(css={"certificate": str(certificates / "node.pem"),
                   "key": str(certificates / "node.key")})
    alice, sender = small_phone(lab), trunk(lab)
    sender.ask(sender.request("MESSAGE", ALICE, body=BIG), 202)
    reference = mime.parse(alice.answer("MESSAGE"))
    assert reference.get_param("url").startswith("https://192.0.2.1:8080/")
    assert mime.fetch(lab.phones, reference, "--cacert", certificates / "ca.pem") == BIG


def test_quotas_give_513_until_content_expires(lab):
    node = lab.start(css={"quota": 50000, "source-quota": 30000, "expiry": 2})
    small_phone(lab)
    one, other = trunk(lab), trunk(lab, address="198.51.100.11")
    third = phone(lab, address="192.0.2.11")
    for sender, status in [(one, 202), (one, 513), (other, 202), (third, 513)]:
        sender.ask(sender.request("MESSAGE", ALICE, body=BIG), status)
    assert node.count("css-full") == 2
    wait_for(lambda: one.send(one.request("MESSAGE", ALICE, body=BIG))
             and one.receive().status == 202, "room to come free")


def test_an_invite_goes_by_reference_and_reserves_what_its_sdp_said(lab):
    node = lab.start(access={"tunnel": "core-a"})
    alice, caller = small_phone(lab), trunk(lab)
    offer = sdp(300) + b"a=candidate:1 1 UDP 1 192.0.2.10 4000 typ host\r\n" * 50
    caller.send(caller.request("INVITE", ALICE, body=offer))
    invite = alice.answer("INVITE", 180)
    reference = mime.parse(invite)
    assert len(invite) <= 1300 and mime.fetch(lab.phones, reference) == offer
    assert reference.get_payload(0)["Content-Disposition"] == "session"
    caller.expect(180)
    assert node.held() == (300, 0)

    alice.send(invite.response(200, {"Contact": f"<{alice.contact()}>"}, sdp(300)))
    ok = caller.expect(200)
    caller.send(caller.in_dialog("ACK", ok, 1))
    alice.expect("ACK")
    assert node.held() == (0, 300)

    caller.send(caller.in_dialog("INFO", ok, 2, body=BIG))
    assert mime.fetch(lab.phones, mime.parse(alice.answer("INFO", 469))) == BIG
    caller.expect(469)
    reinvite = caller.in_dialog("INVITE", ok, 3, body=offer.replace(b"AS:300", b"AS:1001"))
    caller.send(reinvite.companion("ACK", caller.ask(reinvite, 488)))
    hang_up(caller, alice, ok)
    assert node.held() == (0, 0)


def test_an_indirect_invite_is_cancelled(lab):
    node = lab.start(access={"tunnel": "core-a"})
    alice, caller = small_phone(lab), trunk(lab)
    request = caller.send(caller.request("INVITE", ALICE, body=sdp(80) + b"a=x\r\n" * 500))
    invite = alice.answer("INVITE", 180)
    caller.expect(180)
    caller.ask(request.companion("CANCEL"), 200)
    assert alice.answer("CANCEL")["Via"] == invite["Via"]
    alice.send(invite.response(487))
    assert alice.expect("ACK")["Via"] == invite["Via"]
    caller.send(request.companion("ACK", caller.expect(487)))
    caller.expect_nothing(0.7)
    assert node.held() == (0, 0) and node.count("bad-branch") == 0


def send_multipart(lab, kind, body, limit=1400):
    lab.start()
    alice, sender = small_phone(lab, limit=limit), trunk(lab)
    sender.ask(sender.request("MESSAGE", ALICE, {"Content-Type": kind}, body), 202)
    message = alice.answer("MESSAGE")
    assert len(message) <= limit
    return message, mime.parse(message)


def test_a_multipart_moves_largest_first_and_keeps_its_content_ids(lab):
    note = mime.part({"Content-Type": "text/html"}, b'<img src="cid:big@a">')
    nested = mime.multipart("in", mime.part({}, b"m" * 900), mime.part({}, b"small"))
    body = b"preamble\r\n" + mime.multipart(
        "out", note, mime.part({"Content-Type": "image/png", "Content-ID": "<big@a>"}, BIG),
        mime.part({"Content-Type": "multipart/alternative;boundary=in"}, nested))
    message, parsed = send_multipart(lab, 'multipart/related; boundary="out"', body)
    assert message.body.startswith(b"preamble\r\n--out\r\n" + note)
    _, image, alternatives = parsed.get_payload()
    assert image["Content-ID"] == "<big@a>" and mime.fetch(lab.phones, image) == BIG
    assert image.get_payload(0)["Content-Type"] == "image/png"
    medium, small = alternatives.get_payload()
    assert mime.fetch(lab.phones, medium) == b"m" * 900
    assert small.get_payload() == "small"


def test_no_more_parts_move_than_must(lab):
    body = mime.multipart("b", mime.part({}, b"m" * 500), mime.part({}, BIG))
    stays, moved = send_multipart(lab, "multipart/mixed;boundary=b", body)[1].get_payload()
    assert stays.get_payload() == "m" * 500 and mime.fetch(lab.phones, moved) == BIG


@pytest.mark.parametrize("kind, body", [
    ("multipart/signed;boundary=b", mime.multipart("b", mime.part({}, BIG), mime.part({}, b"s"))),
    ("multipart/mixed;boundary=b", mime.multipart("b", mime.part({}, BIG))[:-9]),
    ("multipart/mixed", mime.multipart("b", mime.part({}, BIG))),
    ("multipart/mixed;boundary=b", mime.multipart("b", *[mime.part({}, b"x" * 100)] * 60)),
], ids=["signed", "unclosed", "no boundary", "many small parts"])
def test_some_multiparts_move_whole(lab, kind, body):
    reference = send_multipart(lab, kind, body)[1]
    assert mime.fetch(lab.phones, reference) == body
    assert reference.get_payload(0)["Content-Type"] == kind


def test_what_is_nested_past_the_limit_moves_as_one_part(lab):
    levels = [mime.part({}, BIG)]
    for depth in range(6):
        levels.append(mime.part({"Content-Type": f"multipart/mixed;boundary=n{depth}"},
                                mime.multipart(f"n{depth}", levels[-1])))
    part = send_multipart(lab, "multipart/mixed;boundary=top",
                          mime.multipart("top", levels[-1]))[1]
    for _ in range(4):
        part = part.get_payload(0)
    assert levels[3].endswith(b"\r\n\r\n" + mime.fetch(lab.phones, part))


def test_an_outside_css_is_reached_over_tcp(lab):
    lab.start(css={"listen": None, "outside": "sip:store@198.51.100.11"})
    alice, sender = small_phone(lab), trunk(lab)
    sender.ask(sender.request("MESSAGE", ALICE, body=BIG), 513)

    css = Listener(lab.trunk, "198.51.100.11", 5060)
    sender.send(sender.request("MESSAGE", ALICE, body=BIG))
    message = css.answer("MESSAGE", 202)
    assert message.values("Route")[0] == "<sip:store@198.51.100.11;lr>"
    assert message["Via"].startswith("SIP/2.0/TCP ") and message.body == BIG
    sender.expect(202)

    alice.register("alice", headers={"Accept": "text/plain"})
    sender.send(sender.request("MESSAGE", ALICE, body=b"x" * 900))
    alice.answer("MESSAGE", 413, {"Accept": EXTERNAL})
    assert css.answer("MESSAGE", 202)["CSeq"] == f"{2 ** 30 + 1} MESSAGE"
    assert sender.expect(202)["CSeq"] == "1 MESSAGE"


def test_one_node_is_the_css_of_another(lab):
    store = Host(lab)
    store.wire_to(lab.edge, "veth-store")
    store_node = Node(store, {
        "interfaces": [{"name": "store", "device": "veth-store", "trusted": True,
                        "addresses": ["203.0.113.2/24"]}],
        "css": {"listen": "203.0.113.2:8080"}, "limits": {"bindings": 1, "calls": 1}}).start()
    node = lab.node(css={"listen": None, "outside": "sip:css@203.0.113.2"})
    node.config["interfaces"].append({"name": "to-store", "device": "eth0", "trusted": True,
                                      "addresses": ["203.0.113.1/24"]})
    node.start()
    alice, sender = small_phone(lab), trunk(lab)
    sender.ask(sender.request("MESSAGE", ALICE, body=BIG), 202)
    message = alice.answer("MESSAGE")
    assert len(message) <= 1300 and mime.fetch(lab.edge, mime.parse(message)) == BIG
    wait_for_delivery(store_node, "delivered", 200)

    invite, ok = call(sender, alice, ALICE)
    sender.send(sender.in_dialog("INFO", ok, 2, body=BIG))
    assert mime.fetch(lab.edge, mime.parse(alice.answer("INFO"))) == BIG
    sender.expect(200)
