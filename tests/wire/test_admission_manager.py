import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

from managers import DOMAINS, holdings, names, start_among, uri, wait_until_holding

FAR = "sip:AM_T@far.example"


def start(lab, **changes):
    node, cm11, cm13, cm24, cm29 = start_among(lab, "AM_O", ["CM11", "CM13", "CM24", "CM29"],
                                               {"CM11": {}, "CM13": {"latency": 30}}, **changes)
    for edge, core in (cm11, cm24), (cm13, cm29):
        edge.advertise(core.name)
        edge.ask(edge.advert("n=1\nd=far.example\n", DOMAINS, headers={"From": uri(core.name)}),
                 200)
    return node, cm11, cm13


def in_background(node, *args):
    def run():
        done = node.run_ctl("--json", *args)
        result = json.loads(done.stdout)
        assert done.returncode == (result["status"] != 200)
        return result
    return ThreadPoolExecutor().submit(run)


def test_it_ranks_paths_from_the_adverts_confirms_one_and_tears_it_down(lab):
    node, cm11, cm13 = start(lab)
    asked = in_background(node, "reserve", FAR, "--rate", "600")
    first, second = cm11.expect("INVITE"), cm13.expect("INVITE")
    assert names(first, "Route") == ["CM11", "CM24", "*", "AM_T"]
    assert first["Call-ID"] == second["Call-ID"] and first["To"].endswith("tag=1(2)")
    assert b"b=600 " in first.body and b"f=10\r" in first.body and b"f=7\r" in second.body
    cm13.reply(second, beyond=("CM31", "CM29", "CM13"))
    result = asked.result()
    assert result["path"] == [uri("CM13"), uri("CM29"), uri("CM31"), FAR]
    assert names(cm13.expect("ACK"), "Route") == ["CM13", "CM29", "CM31", "AM_T"]
    wait_until_holding(node, {"CM13": (0, 600)})

    assert in_background(node, "reserve", FAR, "--rate", "1001").result()["status"] == 801
    assert in_background(node, "resize", result["call_id"], "--rate=1001").result()["status"] == 802
    cm13.expect_nothing()
    released = in_background(node, "release", result["call_id"])
    cm13.send(cm13.expect("BYE").response(200))
    assert released.result()["status"] == 200 and holdings(node) == {}
    assert "no reservation" in node.run_ctl("release", result["call_id"]).stderr

    graph = node.run_ctl("topology", "--graphviz").stdout
    drawn = subprocess.run(["dot", "-Tplain"], input=graph, capture_output=True, text=True)
    assert drawn.stdout.count("\nedge ") == 6


def test_a_second_try_takes_other_paths_and_a_late_200_is_undone(lab):
    node, cm11, cm13 = start(lab, node={"paths": 1, "hold": 1})
    asked = in_background(node, "reserve", FAR, "--rate", "100")
    unanswered = cm11.expect("INVITE")
    cm13.reply(cm13.expect("INVITE"), beyond=("CM31", "CM29", "CM13"))
    assert asked.result()["path"][0] == uri("CM13")
    cm11.reply(unanswered, beyond=("CM36", "CM24", "CM11"))
    cm11.expect("ACK")
    assert cm11.expect("BYE")["Call-ID"] == unanswered["Call-ID"] != asked.result()["call_id"]
    wait_until_holding(node, {"CM13": (0, 100)})


def test_the_far_end_answers_the_best_product_of_the_ranks(lab):
    node, cm31, cm36 = start_among(lab, "AM_T", ["CM31", "CM36"], {})
    for edge, free in (cm31, 1000), (cm36, 300):
        edge.ask(edge.advert(f"s={edge.name}@SIP.net\ne=AM_T@SIP.net\nc=1000\nf={free}\n"), 200)
    cm36.tell("INVITE", "one", ("CM11", "*", "CM36", "AM_T"), 64, ("CM36", "CM24", "CM11"),
              tag="1(2)", sdp="f=9\r\n")
    cm31.tell("INVITE", "one", ("CM13", "CM29", "CM31", "AM_T"), 64, ("CM31", "CM29", "CM13"),
              tag="2(2)", sdp="f=4\r\n")
    ok = cm31.expect(200)
    assert names(ok, "Route") == ["CM31", "CM29", "CM13"] and "tag=2(2)" in ok["To"]
    assert cm31.expect(200).data == ok.data
    cm31.tell("ACK", "one", ("CM13", "CM29", "CM31"))
    cm36.expect_nothing()
    node.stop()
    node.start()
    assert [(row["owner"], row["rate"]) for row in node.ctl("paths")] == [("far-end", 64)]
    released = in_background(node, "release", "one")
    bye = cm31.expect("BYE")
    assert names(bye, "Route") == ["CM31", "CM29", "CM13", "AM_O"] and b"\nb=64 32 64" in bye.body
    cm31.reply(bye)
    assert released.result()["status"] == 200


def test_a_200_by_its_vias_alone_gives_the_path_which_outlives_a_stop(lab):
    node, cm11, _ = start(lab)
    asked = in_background(node, "reserve", FAR, "--rate", "100", "--route", "CM11,CM24")
    cm11.send(cm11.expect("INVITE").response(
        200, {"Record-Route": f"<{uri('CM24')}>, <{uri('CM11')}>"}))
    assert {uri("CM11"), uri("CM24")} < set(asked.result()["path"])
    cm11.expect("ACK")
    node.stop()
    node.start()
    assert [(row["owner"], row["rate"], row["path"]) for row in node.ctl("paths")] == [
        ("operator", 100, asked.result()["path"])]
    released = in_background(node, "release", asked.result()["call_id"])
    bye = cm11.answer("BYE")
    assert bye["Call-ID"] == asked.result()["call_id"] and b"\nb=100 0 0\r" in bye.body
    assert released.result()["status"] == 200 and holdings(node) == {}


def test_a_stored_path_is_renewed_by_the_next_process(lab):
    node, cm11, _ = start(lab, node={"session": 8})
    asked = in_background(node, "reserve", FAR, "--rate", "100", "--route", "CM11,CM24")
    cm11.reply(cm11.expect("INVITE"), beyond=("CM24", "CM11"))
    cm11.expect("ACK")
    node.kill_control()
    node.start()
    cm11.advertise("CM24", cseq=2)
    renewal = cm11.expect("INVITE")
    assert renewal["Call-ID"] == asked.result()["call_id"] and b"\nb=100 " in renewal.body
    assert names(renewal, "Route") == ["CM11", "CM24", "AM_T"]


def test_a_terminal_may_ring_and_its_refusal_ends_the_search(lab):
    node, cm11, cm13 = start(lab, node={"hold": 1})
    asked = in_background(node, "reserve", FAR, "--rate", "100")
    rings = cm11.expect("INVITE")
    cm13.expect("INVITE")
    cm11.reply(rings, 180)
    wait_until_holding(node, {"CM11": (100, 0)})
    assert not asked.done()
    cm11.reply(rings, 486)
    assert asked.result()["status"] == 486
    cm13.expect("CANCEL")
    wait_until_holding(node, {})


def test_a_trace_shows_the_nodes_that_the_invites_reach(lab):
    node, cm11, _ = start(lab)
    asked = in_background(node, "reserve", FAR, "--rate", "100", "--route", "CM11,CM24", "--trace")
    invite = cm11.expect("INVITE")
    assert invite["Supported"] == "trace"
    parts = [f"--b\r\nContent-Type: message/sipfrag\r\n\r\n{text}\r\n"
             for text in (invite.data.decode(), "SIP/2.1 881 No Capacity\r\n")]
    cm11.reply(invite, 881)
    cm11.send(invite.response(170, {"Content-Type": "multipart/related;boundary=b",
                                    "Trace-Info": "192.0.2.99;size=500"},
                              ("".join(parts) + "--b--\r\n").encode()))
    assert [(hop["node"], hop["depth"], hop["status"], hop["answered"])
            for hop in asked.result()["hops"]] == [("this node", 0, 881, False),
                                                   ("192.0.2.99", 1, 881, True)]


def test_a_path_is_renewed_as_its_nodes_need_and_released_across_a_crash(lab):
    node, cm11, _ = start(lab)
    asked = in_background(node, "reserve", FAR, "--rate", "100", "--route", "CM11,CM24")
    path = {"Route": f"<{uri('CM24')}>, <{uri('CM11')}>"}
    cm11.send(cm11.expect("INVITE").response(200, {**path, "Session-Expires": 2}))
    cm11.expect("ACK")
    cm11.send(cm11.expect("INVITE").response(200, path))
    cm11.expect("ACK")
    call_id = asked.result()["call_id"]
    resized = in_background(node, "resize", call_id, "--rate", "200")
    cm11.reply(cm11.expect("INVITE"), 881)
    assert resized.result()["status"] == 802

    wait_until_holding(node, {"CM11": (0, 100)})
    node.kill_dataplanes()
    released = in_background(node, "release", call_id)
    cm11.send(cm11.expect("BYE").response(200))
    assert released.result()["status"] == 200 and holdings(node) == {}


def test_it_advertises_its_own_tunnels(lab):
    _, cm11, _ = start(lab)
    cm11.wait_for_advert(lambda advert: b"s=AM_O@SIP.net\r\ne=CM11@SIP.net" in advert.body)
