import json
from concurrent.futures import ThreadPoolExecutor

import mime
from lab import Host, Node
from sip import Message, phone, sdp, small_phone, trunk

ASKS = {"Supported": "100rel, trace"}


def parts(trace):
    assert trace.status == 170 and ";tag=" in trace["To"] and not trace["Require"]
    parsed = mime.parse(trace)
    assert parsed.get_content_type() == "multipart/related"
    assert parsed.get_param("type") == "message/sipfrag"
    pieces = trace.body.split(b"--" + parsed.get_param("boundary").encode())[1:-1]
    texts = [piece.split(b"\r\n\r\n", 1)[1][:-2] for piece in pieces]
    return [Message(text if b"\r\n\r\n" in text else text.removesuffix(b"\r\n")) for text in texts]


def test_a_stateless_hop_tells_at_once_and_an_answer_comes_after_its_trace(lab):
    node = lab.start(limits={"trace-rate": 5})
    sender, far = trunk(lab, 5070), trunk(lab)
    secret = {"Authorization": "Digest response=1234", "Proxy-Authorization": "Digest response=99"}
    request = sender.send(sender.request("MESSAGE", "sip:x@b.example", {**ASKS, **secret}, b"hi"))
    trace = sender.expect(170)
    [echo] = parts(trace)
    assert echo.body == b"hi" and echo["Via"] == request["Via"] and b"Digest" not in trace.data
    assert far.expect("MESSAGE")["Supported"] == "100rel, trace"
    sender.send(sender.request("ACK", "sip:x@b.example", ASKS))

    for request, status in [(sender.request("MESSAGE", "sip:nobody@example.com", ASKS), 404),
                            (sender.registration("bob", headers=ASKS), 200)]:
        sender.send(request)
        assert parts(sender.expect(170))[1].first == sender.expect(status).first
    for _ in range(20):
        sender.send(sender.request("OPTIONS", "sip:198.51.100.1", ASKS))
    node.wait_for_count("options", 20)
    assert node.count("trace-withheld") >= 12


def test_a_trace_is_pruned_to_its_limit(lab):
    lab.start()
    sender = trunk(lab, 5070)

    def traced(headers={}, body=b""):
        sender.send(sender.request("MESSAGE", "sip:x@b.example", {**ASKS, **headers}, body))
        trace = sender.expect(170)
        sender.expect(513)
        assert len(trace) <= 1472
        return parts(trace)

    request, response = traced({"Subject": "kept"}, b"x" * 3000)
    assert request["Subject"] == "kept" and not request.body and response.status == 513
    request, response = traced({"Subject": "x" * 3000, "Route": "<sip:198.51.100.10;lr>"})
    assert [name for name, _ in request.headers] == ["via", "route"] and response.status == 513
    vias = [f"SIP/2.0/UDP 198.51.100.10:5070;branch=z9hG4bK{i:03}" for i in range(12)]
    request, _ = traced({"Subject": "x" * 3000, "Via": ",".join(vias)})
    assert 1 < len(request.lines("Via")) < 12
    assert request.lines("Via") == vias[:len(request.lines("Via"))]


def test_an_untrusted_sender_loses_the_tag_and_gets_no_trace(lab):
    node = lab.start()
    sender, far = phone(lab), trunk(lab)
    for given, left in [("trace", None), ("a, trace,TRACE , b", "a, b"), ("a,trace", "a"),
                        ("trace, traces", "traces")]:
        sender.send(sender.request("MESSAGE", "sip:x@b.example", {"k": given}))
        request = far.expect("MESSAGE")
        assert request["Supported"] == left
        far.send(request.response(170))
        far.send(request.response(200))
        sender.expect(200)
    assert node.count("trace-withheld") == 4


def trace_of(request, response):
    body = mime.multipart("trace", *(mime.part({"Content-Type": "message/sipfrag"}, each.data)
                                     for each in (request, response)))
    kind = 'multipart/related;type="message/sipfrag";boundary=trace'
    return request.response(170, {"Content-Type": kind}, body)


def test_section_4_of_the_draft_through_a_fork(lab):
    node = lab.start(timers={"transaction": 2})
    uac, uas1, uas2 = trunk(lab, 5070), phone(lab, 5061), phone(lab, 5062)
    uas1.register("alice")
    uas2.register("alice")
    uac.send(uac.request("INVITE", "sip:alice@example.com", ASKS, sdp(64)))
    first, second = uas1.answer("INVITE", 180), uas2.answer("INVITE", 180)
    uac.expect(180), uac.expect(180)
    ok = uas2.send(second.response(200, tag="RTYU"))
    own = parts(uac.expect(170))
    assert own[0].uri == "sip:alice@example.com" and own[1].status == 200
    assert len(own[1].values("Via")) == 1
    uac.expect(200)
    uas2.send(trace_of(second, ok))
    assert parts(uac.expect(170))[0].uri == uas2.contact()
    uas1.answer("CANCEL")
    uas1.send(trace_of(first, uas1.send(first.response(487))))
    assert [part.status for part in parts(uac.expect(170))] == [None, 487]

    uas1.forget(), uas2.forget()
    uac.send(uac.request("MESSAGE", "sip:alice@example.com", ASKS))
    assert parts(uac.expect(170))[1].status == uac.expect(408).status

    uas1.forget(), uas2.forget()
    tracing = node.spawn_ctl("trace", "alice@example.com", log="tree")
    for uas, status in (uas1, 486), (uas2, 200):
        while (request := uas.receive()).method != "OPTIONS":
            pass
        uas.send(trace_of(request, request.response(status)))
        uas.send(request.response(status))
    assert tracing.wait(10) == 0
    rows = [line.split() for line in (lab.dir / "tree").read_text().splitlines()[1:4]]
    assert rows[0][4:6] == ["relayed", "200"]
    assert [(row[0], row[3], row[4]) for row in rows[1:]] == [
        ("`-", uas1.contact(), "486"), ("`-", uas2.contact(), "200")]


def test_a_trace_that_is_passed_on_is_pruned(lab):
    lab.start(core={"max-size": 900})
    alice, sender = phone(lab), trunk(lab)
    alice.register("alice")
    sender.send(sender.request("OPTIONS", "sip:alice@example.com", ASKS))
    sender.expect(170)
    request = alice.expect("OPTIONS")
    alice.send(trace_of(request.padded(2000), request.response(200)))
    trace = sender.expect(170)
    assert len(trace) <= 900 and [part.status for part in parts(trace)] == [None, 200]


def test_a_trace_goes_on_through_the_css_to_the_phone(lab):
    node = lab.start()
    alice, sender = small_phone(lab), trunk(lab)
    vias = ["SIP/2.0/UDP 198.51.100.10;branch=z9hG4bKproxy", "SIP/2.0/UDP a.example;branch=z9hG4bK"]
    for phone_traces in True, False:
        sender.send(sender.request("MESSAGE", "sip:alice@example.com",
                                   {**ASKS, "Via": ", ".join(vias)}, b"x" * 5000))
        assert parts(sender.expect(170))[1].status == sender.expect(202).status
        message = alice.expect("MESSAGE")
        assert "trace" in message.values("Supported")
        if phone_traces:
            alice.send(trace_of(message, message.response(486)))
        alice.send(message.response(486))
        trace = sender.expect(170)
        request, response = parts(trace)
        assert trace.values("Via") == vias and response.status == 486
        assert (request.uri == message.uri) == phone_traces
        sender.expect_nothing()

    tracing = node.spawn_ctl("--json", "trace", "alice@example.com", "--body", "5000", log="hops")
    request = alice.expect("OPTIONS")
    assert mime.fetch(lab.phones, mime.parse(request)) == b"x" * 5000
    alice.send(trace_of(request, request.response(200)))
    alice.send(request.response(200))
    assert tracing.wait(10) == 0
    here, there = json.loads((lab.dir / "hops").read_text())["hops"]
    assert there["answered"] and there["size"] <= 1300 < here["size"]


def test_a_trace_across_three_nodes_shows_who_answered_513(lab):
    first = lab.start(route={"to": "sip:198.51.100.10"})
    last = Host(lab)
    lab.trunk.ip("addr flush dev eth0")
    lab.trunk.wire_to(last, "onward")
    sizes = {"limits": {"bindings": 100, "calls": 100}}
    Node(lab.trunk, {**sizes, "routes": [{"match": "*", "to": "sip:203.0.113.2"}], "interfaces": [
        {"name": "in", "device": "eth0", "addresses": "198.51.100.10/24", "trusted": True},
        {"name": "out", "device": "onward", "addresses": "203.0.113.1/24", "trusted": True},
    ]}).start()
    Node(last, {**sizes, "routes": [{"match": "*", "to": "sip:203.0.113.9", "max-size": 1200}],
                "interfaces": [{"name": "in", "device": "eth0", "addresses": "203.0.113.2/24",
                                "trusted": True}]}).start()

    result = first.ctl("trace", "sip:bob@b.example", "--size", "1000")
    hops = [(hop["node"], hop["depth"], hop["status"], hop["answered"]) for hop in result["hops"]]
    assert hops == [("this node", 0, 513, False), ("198.51.100.10", 1, None, False),
                    ("203.0.113.2", 2, 513, True)]
    sizes = [hop["size"] for hop in result["hops"]]
    assert 1000 == sizes[0] < sizes[1] < sizes[2] < 1200 == result["limit"] < result["seen_size"]
    assert [(hop["next_hop"], hop["sent_size"]) for hop in result["hops"]] == [
        ("198.51.100.10:5060", sizes[1]), ("203.0.113.2:5060", sizes[2]), (None, None)]
    assert (result["answered_by"], result["or_beyond"]) == ("203.0.113.2", False)
    print(first.run_ctl("trace", "sip:bob@b.example", "--size", "1000").stdout)
    silent = first.ctl("trace", "sip:bob@b.example", "--timeout", "1")
    assert silent["status"] == 408 and len(silent["hops"]) == 3
    assert "smallest" in first.run_ctl("trace", "sip:bob@b.example", "--size", "10").stderr
    assert first.run_ctl("trace", "sip:a>\r\nX: y@b").returncode == 2


def test_another_proxys_answer_is_not_shown_as_ours(lab):
    node, far = lab.start(), trunk(lab)
    tracing = ThreadPoolExecutor().submit(node.ctl, "trace", "bob@b.example", "--size", "900",
                                          "--pad", "body")
    request = far.expect("OPTIONS")
    far.send(request.response(404, {"Server": "other"}))
    result = tracing.result()
    [hop] = result["hops"]
    assert (hop["size"], hop["sent_size"], hop["next_hop"], hop["transport"], hop["answered"]) == (
        900, len(request), "198.51.100.10:5060", "udp", False)
    assert (result["answered_by"], result["server"]) == ("198.51.100.10:5060", "other")
    assert len(request.body) > 400

    own = node.ctl("trace", "nobody@example.com")
    assert (own["status"], own["answered_by"], own["or_beyond"]) == (404, "this node", False)
    assert own["hops"][0]["answered"] and own["hops"][0]["next_hop"] is None
    silent = node.ctl("trace", "bob@b.example", "--timeout", "1")
    assert silent["answered_by"] is None and silent["hops"][0]["next_hop"] == "198.51.100.10:5060"
