"""An outside CSS carries what the built-in one does (draft-khartabil §5.4)."""

import json

import pytest

import mime
from fronts import ALICE, Behind, subscribe
from lab import Host, Node, wait_for
from managers import Peer, uri, wait_until_holding
from sip import Listener, Message, Stream, device, hang_up, phone, sdp, small_phone, trunk
from test_call_paths import expect_release, grant
from test_trace import ASKS, parts, trace_of

BIG = b"precious" * 1000


def start(lab, store_css={}, store_tls=None, outside="sip:css@203.0.113.2", **changes):
    """The node, and another that is its CSS."""
    host = Host(lab)
    host.wire_to(lab.edge, "veth-store")
    store = Node(host, {
        "interfaces": [{"name": "store", "device": "veth-store", "trusted": True,
                        "addresses": ["203.0.113.2/24"]}],
        "css": {"listen": "203.0.113.2:8080", **store_css},
        **({"tls": store_tls} if store_tls else {}),
        "limits": {"bindings": 1, "calls": 1}}).start()
    node = lab.node(css={"listen": None, "outside": outside}, **changes)
    node.config["interfaces"].append({"name": "to-store", "device": "eth0", "trusted": True,
                                      "addresses": ["203.0.113.1/24"]})
    return node.start(), store


def wait_for_last(store, state):
    wait_for(lambda: store.ctl("content")[-1]["state"] == state, f"the delivery to be {state}")


def most_that_is_carried(sender, target, make):
    """The most bytes of headers that get 202. Each that does must arrive, and no other."""
    fits, too_many = len(make()) - len(BIG) + 20, 1400
    while too_many - fits > 1:
        size = (fits + too_many) // 2
        request = sender.send(make().padded(len(BIG) + size))
        answer = sender.receive()
        assert answer.status in (202, 513), answer
        if answer.status == 202:
            arrived = target.answer(request.method)
            assert len(arrived) <= 1300 and arrived["X-Pad"] == request["X-Pad"]
            fits = size
        else:
            assert (answer["Proxy-Max-Size"], int(answer["Max-Size"])) == (
                "1300", 1300 - int(answer["Proxy-Seen-Size"]) + len(request))
            too_many = size
    target.expect_nothing(0)
    return fits


def capacities(lab):
    alice, far = small_phone(lab), trunk(lab)
    dialog, _ = subscribe(alice, far)
    numbers = iter(range(10, 99))
    found = [most_that_is_carried(far, alice, make) for make in (
        lambda: far.request("MESSAGE", ALICE, body=BIG),
        lambda: far.request("NOTIFY", ALICE, body=BIG),
        lambda: far.in_dialog("NOTIFY", dialog, next(numbers), body=BIG))]
    alice.socket.close(), far.socket.close()
    return found


def test_it_takes_as_many_headers_as_the_built_in_one(lab):
    # Its URLs are as long as the other's.
    built_in = lab.start(css={"url": "http://203.0.113.2:8080"})
    expected = capacities(lab)
    assert built_in.stop() == 0 and min(expected) > 600
    _, store = start(lab)
    assert capacities(lab) == expected
    wait_for(lambda: {row["state"] for row in store.ctl("content")} == {"delivered"}, "them all")


def test_one_with_longer_urls_refuses_what_would_not_fit(lab):
    _, store = start(lab, {"url": "http://203.0.113.2:8080/" + "long" * 40})
    assert max(capacities(lab)) < 900
    wait_for(lambda: {row["state"] for row in store.ctl("content")} == {"delivered"}, "them all")


def test_it_moves_no_more_parts_than_it_must_and_reaches_any_target(lab):
    start(lab, route={"external-body": True, "max-size": 1400})
    sender, far = phone(lab), trunk(lab)
    body = mime.multipart("b", mime.part({}, b"m" * 450), mime.part({}, BIG))
    sender.ask(sender.request("MESSAGE", "sip:bob@b.example",
                              {"Content-Type": "multipart/mixed;boundary=b"}, body), 202)
    message = far.answer("MESSAGE")
    stays, moved = mime.parse(message).get_payload()
    assert len(message) <= 1400 and message["Route"] is None
    assert stays.get_payload() == "m" * 450 and mime.fetch(lab.edge, moved) == BIG

    alice = Behind(trunk(lab, address="198.51.100.11"), "10.0.0.5")
    path = alice.register("alice", ";max-size=1000")["Path"]
    sender.ask(sender.request("MESSAGE", ALICE, body=BIG), 202)
    assert alice.answer("MESSAGE").values("Route") == [path]


@pytest.mark.parametrize("limit", [1400, 950])
def test_a_call_passes_it_and_leaves_it_out_of_the_dialog(lab, limit):
    node, _ = start(lab, access={"tunnel": "core-a"})
    alice, caller = small_phone(lab, limit=limit), trunk(lab)
    offer = sdp(300) + b"a=x\r\n" * 500
    cancelled = caller.send(caller.request("INVITE", ALICE, body=offer))
    invite = alice.answer("INVITE", 180)
    caller.expect(180)
    caller.ask(cancelled.companion("CANCEL"), 200)
    alice.answer("CANCEL")
    alice.send(invite.response(487))
    alice.expect("ACK")
    caller.send(cancelled.companion("ACK", caller.expect(487)))
    assert node.held() == (0, 0)

    request = caller.send(caller.request("INVITE", ALICE, body=offer))
    invite = alice.answer("INVITE", 180)
    caller.expect(180)
    assert node.held() == (300, 0)
    alice.send(invite.response(200, {"Contact": f"<{alice.contact()}>"}, sdp(300)))
    ok = caller.expect(200)
    assert len(invite) <= limit and mime.fetch(lab.edge, mime.parse(invite)) == offer
    assert len(invite.values("Via")) == (4 if limit == 1400 else 1)
    assert ok.values("Via") == [request["Via"]] and len(ok.values("Record-Route")) == 2
    assert node.held() == (0, 300)
    hang_up(alice, caller, invite)
    node.wait_until_held(0, 0)


def test_a_call_that_passes_it_has_one_path_at_the_rate_of_its_sdp(lab):
    far = Peer(lab, "AM_T", 5100)
    node, _ = start(lab, node={"uri": uri("AM_O"), "role": "am"},
                    peers=[{"uri": uri("AM_T"), "address": far.host_port}],
                    tunnels=[{"name": "out", "capacity": 1000, "to": uri("AM_T")}],
                    route={"tunnel": None, "path": uri("AM_T"), "external-body": True})
    alice, bob = phone(lab), trunk(lab)
    alice.send(alice.request("INVITE", "sip:bob@b.example", body=sdp(40) + b"a=x\r\n" * 500))
    path = grant(far, 40)
    invite = bob.answer("INVITE", 200, {"Contact": f"<{bob.contact()}>"}, sdp(40))
    assert invite["Content-Type"].startswith("message/external-body")
    ok = alice.expect(200)
    wait_until_holding(node, {"out": (0, 40)})
    hang_up(alice, bob, ok)
    expect_release(far, node, path)


def test_its_deliveries_follow_a_device_and_their_failures_are_learned(lab):
    node, store = start(lab)
    old, new, far = phone(lab), phone(lab, 5062), trunk(lab)

    def register(agent, more=""):
        agent.register("alice", headers=device("a", agent.contact(";max-size=1300"), more))

    register(old)
    far.ask(far.request("MESSAGE", ALICE, body=BIG), 202)
    old.expect("MESSAGE")
    register(new)
    new.answer("MESSAGE", 408)
    register(new, ";expires=0")
    wait_for(lambda: node.count("device-away"), "a try that finds no binding")
    old.forget()
    register(old)
    assert mime.fetch(lab.edge, mime.parse(old.answer("MESSAGE"))) == BIG
    wait_for_last(store, "delivered")

    dialog, _ = subscribe(old, far)
    far.ask(far.in_dialog("NOTIFY", dialog, 2, body=BIG), 202)
    old.answer("NOTIFY", 481)
    wait_for_last(store, "failed")
    far.ask(far.in_dialog("NOTIFY", dialog, 3, body=BIG), 481)

    far.ask(far.request("MESSAGE", ALICE, body=BIG), 202)
    old.answer("MESSAGE", 415)
    wait_for(lambda: not node.ctl("bindings")[0]["fetches"], "the binding to change")
    far.ask(far.request("MESSAGE", ALICE, body=BIG), 513)


def tls_phone(lab, certificates, scheme):
    alice = Stream.connect(lab.phones, "192.0.2.10", certificates / "ca.pem")
    alice.register("alice", headers=device("a", scheme + alice.contact(";max-size=1300")[3:]))
    return alice


def test_a_sips_request_reaches_it_and_comes_back_over_tls(lab, certificates, tls):
    _, store = start(lab, store_tls=tls, tls=tls)
    far = Stream.connect(lab.trunk, "198.51.100.10", certificates / "ca.pem")
    for uri_scheme, contact_scheme in ("sips", "sips"), ("sip", "sips"), ("sips", "sip"):
        alice = tls_phone(lab, certificates, contact_scheme)
        far.ask(far.request("MESSAGE", f"{uri_scheme}:alice@example.com", body=BIG), 202)
        message = alice.answer("MESSAGE")
        assert [via.split()[0] for via in message.values("Via")] == ["SIP/2.0/TLS"] * 2
        assert len(message) <= 1300 and mime.fetch(lab.edge, mime.parse(message)) == BIG
        wait_for_last(store, "delivered")


@pytest.mark.parametrize("params", ["", ";transport=tcp"])
def test_one_without_tls_serves_a_tls_phone_and_sees_no_sips_request(lab, certificates, tls,
                                                                     params):
    _, store = start(lab, outside=f"sip:css@203.0.113.2{params}", tls=tls)
    far = Stream.connect(lab.trunk, "198.51.100.10", certificates / "ca.pem")
    alice = tls_phone(lab, certificates, "sip")
    far.ask(far.request("MESSAGE", "sips:alice@example.com", body=BIG), 513)
    assert store.count("to-css") == 0 and store.ctl("refusals") == []
    far.ask(far.request("MESSAGE", ALICE, body=BIG), 202)
    assert mime.fetch(lab.edge, mime.parse(alice.answer("MESSAGE"))) == BIG


def test_a_503_moves_its_delivery_to_the_next_server_and_then_brings_another_try(lab):
    servers = [{"uri": f"sip:198.51.100.{host}", "priority": host} for host in (10, 11)]
    _, store = start(lab, route={"to": None, "trunk": "carrier"}, trunks=[
        {"name": "carrier", "servers": servers, "probe": 0, "external-body": True}])
    alice, first, second = small_phone(lab), trunk(lab), trunk(lab, address="198.51.100.11")
    alice.ask(alice.request("MESSAGE", "sip:bob@b.example", body=BIG), 202)
    first.answer("MESSAGE", 503)
    second.answer("MESSAGE", 503)
    first.forget()
    assert mime.fetch(lab.edge, mime.parse(first.answer("MESSAGE"))) == BIG
    wait_for_last(store, "delivered")

    second.ask(second.request("MESSAGE", ALICE, body=BIG), 202)
    alice.answer("MESSAGE", 503)
    alice.forget()
    alice.answer("MESSAGE")
    wait_for_last(store, "delivered")

    second.send(second.request("INFO", ALICE, body=BIG))
    alice.answer("INFO", 503)
    second.expect(500)


@pytest.mark.parametrize("status, headers", [(415, {}), (413, {"Max-Size": 512})])
def test_a_refusal_is_learned_for_a_number_that_its_route_changes(lab, status, headers):
    _, store = start(lab, route={"external-body": True, "prefix": "00", "strip": 2})
    sender, far = trunk(lab, 5070, "198.51.100.11"), trunk(lab)
    sender.ask(sender.request("MESSAGE", "sip:0044123@b.example", body=BIG), 202)
    assert far.answer("MESSAGE", status, headers).uri == "sip:44123@b.example"
    wait_for_last(store, "failed")
    sender.ask(sender.request("MESSAGE", "sip:0044123@b.example", body=BIG), 513)
    sender.ask(sender.request("MESSAGE", "sip:0044999@b.example", body=BIG), 202)


def test_a_request_with_too_few_hops_left_for_the_way_back_gets_no_202(lab):
    _, store = start(lab)
    alice, far = small_phone(lab), trunk(lab)
    for hops, status in (1, 483), (2, 483), (3, 202), (None, 202):
        far.ask(far.request("MESSAGE", ALICE, {"Max-Forwards": hops}, BIG), status)
        if status == 202:
            alice.answer("MESSAGE")
    assert len(store.ctl("content")) == 2


def test_one_that_is_full_leaves_the_request_to_the_next_remedy(lab):
    start(lab, {"quota": 100}, route={"external-body": True, "oversize": ["indirect", "fragment"]})
    alice, far = small_phone(lab), trunk(lab)
    request = far.request("MESSAGE", ALICE, body=BIG)
    refusal = far.ask(request, 513)
    far.send(far.request("MESSAGE", ALICE).padded(int(refusal["Max-Size"])))
    assert len(alice.answer("MESSAGE")) == 1300
    far.expect(200)
    alice.send(alice.request("MESSAGE", "sip:bob@b.example", body=BIG))
    assert far.answer("MESSAGE").body == BIG
    alice.expect(200)


def test_what_a_css_of_another_make_adds_is_taken_off_again(lab):
    lab.start(css={"listen": None, "outside": "sip:store@198.51.100.11"})
    alice, far, css = small_phone(lab), trunk(lab), Listener(lab.trunk, "198.51.100.11", 5060)
    far.send(far.request("NOTIFY", ALICE, body=BIG).padded(len(BIG) + 740))
    request = css.answer("NOTIFY", 202)
    far.expect(202)

    inner = b"Content-Type: text/plain\r\n\r\n"
    head = request.replaced("Route", request.values("Route")[1]).replaced(
        "Content-Length", len(inner)).replaced(
        "Content-Type", f'message/external-body;access-type=URL;URL="http://css/{"u" * 150}"')
    added = (b"\r\nVia: SIP/2.0/TCP 198.51.100.11;branch=z9hG4bK" + b"b" * 50 +
             b"\r\nRecord-Route: <sip:" + b"r" * 100 + b"@198.51.100.11;lr>\r\n")
    sent = css.send(Message(head.data[:-len(BIG)].replace(b"\r\n", added, 1) + inner))
    notify = alice.answer("NOTIFY")
    assert len(notify) <= 1300 and notify.values("Record-Route") == request.values("Record-Route")
    assert [via.split(";rport")[0] for via in css.expect(200).values("Via")] == [
        via.split(";rport")[0] for via in sent.values("Via")]


def test_a_trace_goes_through_it_to_the_phone(lab):
    node, _ = start(lab)
    alice, far = small_phone(lab), trunk(lab)
    request = far.send(far.request("MESSAGE", ALICE, ASKS, BIG))
    assert [far.expect(170)["Trace-Info"].split(";")[0] for _ in range(2)] == [
        "203.0.113.2", "198.51.100.1"]
    far.expect(202)
    message = alice.expect("MESSAGE")
    alice.send(trace_of(message, message.response(200)))
    alice.send(message.response(200))
    for teller in "", "203.0.113.1":
        trace = far.expect(170)
        assert trace.values("Via") == [request["Via"]]
        assert [part.uri or part.status for part in parts(trace)] == [message.uri, 200]
        assert (trace["Trace-Info"] or "").split(";")[0] == teller
    far.expect_nothing()

    tracing = node.spawn_ctl("--json", "trace", ALICE, "--body", "3000", log="hops")
    alice.answer("OPTIONS")
    assert tracing.wait(10) == 0
    hops = json.loads((lab.dir / "hops").read_text())["hops"]
    assert [(hop["node"], hop["depth"]) for hop in hops] == [
        ("this node", 0), ("203.0.113.2", 1), ("203.0.113.1", 2)]
