"""`sipweirctl route` foretells what the same request then meets, and sends nothing."""

import pytest

from sip import call, phone, small_phone, trunk

BOB = "sip:bob@b.example"


def test_it_names_the_rule_and_the_hop_and_leaves_no_trace(lab):
    node = lab.start()
    bob = trunk(lab)
    before = node.ctl("stats")["verdicts"]
    result = node.ctl("route", "bob@b.example", "--from", "access")
    assert (result["verdict"], result["uri"], result["next_hops"], result["limit"]) == (
        "forwarded", BOB, ["198.51.100.10:5060"], 1472)
    line = int(result["rule"].split("sipweir.yaml:")[1].split()[0])
    assert "match: b.example" in (node.dir / "sipweir.yaml").read_text().splitlines()[line - 1]
    assert (result["transport"], result["interface"], result["remedy"]) == ("udp", "core", None)
    assert "to        198.51.100.10:5060 over udp" in node.run_ctl("route", BOB).stdout

    far = "sip:x@203.0.113.9"
    assert node.ctl("route", far, "--from", "access")["status"] == 403
    assert node.ctl("route", far, "--from", "core")["verdict"] == "no-route"
    assert "Request-URI" in node.ctl("route", "sip:198.51.100.11:5070")["rule"]
    assert node.ctl("route", "nobody@example.com")["verdict"] == "not-found"
    assert node.ctl("route", "example.com", "--method", "REGISTER")["verdict"] == "to-registrar"

    bob.expect_nothing()
    after = node.ctl("stats")["verdicts"]
    assert {name for name in after if after[name] != before[name]} <= {"to-kernel", "from-kernel"}
    assert node.ctl("refusals") == node.ctl("reservations") == [] and node.held() == (0, 0)
    call(phone(lab), bob, rate=950)
    assert "tunnel core-a" in node.ctl("route", BOB)["reason"] and node.held() == (0, 950)


@pytest.mark.parametrize("remedies, verdict, remedy", [
    ([], "too-large", None), (["tcp"], "forwarded", "tcp"),
    (["fragment"], "fragmented", "fragment")])
def test_it_tells_the_remedy(lab, remedies, verdict, remedy):
    node = lab.start(route={"oversize": remedies})
    result = node.ctl("route", BOB, "--from", "access", "--size", "3000")
    assert (result["verdict"], result["remedy"]) == (verdict, remedy) and result["size"] > 3000


def test_its_limit_is_the_one_that_a_request_meets(lab):
    node = lab.start(route={"max-size": 1000})
    alice, bob = phone(lab), trunk(lab)
    asked = "route", BOB, "--from", "192.0.2.10", "--method", "MESSAGE", "--size"
    most = 1000 - (node.ctl(*asked, "500")["size"] - 500)
    assert [node.ctl(*asked, str(size))["status"] for size in (most, most + 1)] == [None, 513]
    via = {"Via": "SIP/2.0/UDP 192.0.2.10;rport;branch=z9hG4bK1"}
    alice.send(alice.request("MESSAGE", BOB, via).padded(most))
    assert len(bob.expect("MESSAGE")) == 1000


def test_each_of_a_users_phones_has_its_own_branch(lab):
    node = lab.start()
    small_phone(lab)
    phone(lab, 5062).register("alice")
    asked = "route", "alice@example.com", "--method", "MESSAGE", "--size", "1350"
    result = node.ctl(*asked)
    assert {branch["next_hop"]: (branch["verdict"], branch["limit"])
            for branch in result["branches"]} == {"192.0.2.10:5060": ("indirected", 1300),
                                                  "192.0.2.10:5062": ("forwarded", 1472)}
    assert {branch["verdict"] for branch in node.ctl(*asked, "--pad", "header")["branches"]} == {
        "too-large", "forwarded"}
    assert node.ctl("content") == []


def test_a_number_takes_its_longest_prefix_and_a_trunks_servers_in_order(lab):
    (lab.dir / "routes.csv").write_text(
        "match,prefix,strip,prepend,trunk\nexample.com,00,2,+,k\nexample.com,0044,2,+,k\n")
    servers = [{"uri": "sip:198.51.100.11", "priority": 2}, "sip:198.51.100.10"]
    node = lab.start(trunks=[{"name": "k", "servers": servers, "probe": 0}],
                     registrar={"auth": "digest"}, access={"deny": "192.0.2.11"},
                     **{"routes-file": str(lab.dir / "routes.csv")})
    result = node.ctl("route", "004420@example.com", "--from", "access")
    assert result["next_hops"] == ["198.51.100.10:5060", "198.51.100.11:5060"]
    assert result["uri"].startswith("sip:+4420@") and result["challenged"]
    assert "routes.csv:3 (match: example.com, prefix: 0044" in result["rule"]
    assert not node.ctl("route", "004420@example.com", "--from", "k")["challenged"]
    assert node.ctl("route", BOB, "--from", "192.0.2.11")["verdict"] == "denied"


def test_a_name_is_resolved_and_bad_input_is_named(lab):
    lab.start_name_server("host-record=far.example,198.51.100.11\n")
    node = lab.start(dns={"servers": "127.0.0.1"})
    assert node.ctl("route", "x@far.example")["next_hops"] == ["198.51.100.11:5060"]
    assert node.ctl("route", "x@gone.example")["verdict"] == "unresolved"
    for words, cause in [(["sip:a>\r\nX: y@b"], "no SIP URI"), ([BOB, "--from", "x"], "no trunk"),
                         ([BOB, "--method", "A B"], "--method"), ([BOB, "--size", "9"], "smallest"),
                         ([BOB, "--from", "203.0.113.1"], "no IP route")]:
        done = node.run_ctl("route", *words)
        assert done.returncode and cause in done.stderr
