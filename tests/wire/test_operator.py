import json
import os
import pty
import re
import select
import signal
import socket
import struct
import subprocess
import threading

from lab import BIN, wait_for
from sip import Stream, call, hang_up, open_socket, phone, trunk


def capturing(node, *args, log):
    process = node.spawn_ctl("capture", *args, log=log)
    wait_for(lambda: b"capturing" in (node.host.lab.dir / log).read_bytes(), "the capture")
    node.ctl("status")
    return process


def rows(lab, log):
    return [line for line in (lab.dir / log).read_text().splitlines()
            if not line.startswith("sipweirctl")]


def test_captures_are_filtered_and_other_tools_open_them(lab):
    node = lab.start()
    caller, callee = phone(lab), trunk(lab)
    homer = open_socket(lab.edge, "127.0.0.1", 9060, socket.SOCK_DGRAM)
    running = [capturing(node, "-w", "all.pcapng", "--hep", "127.0.0.1", log="file"),
               capturing(node, "--json", "--verdict", "too-large", log="large"),
               capturing(node, "--call-id", "this", log="this"),
               capturing(node, "--address", "192.0.2.11", "-c", "1", log="address")]
    assert "running already" in node.run_ctl("capture").stderr
    hang_up(caller, callee, call(caller, callee)[1])
    caller.ask(caller.request("MESSAGE", "sip:x@b.example", body=b"x" * 3000), 513)
    nasty = caller.request("MESSAGE", "sip:x@b.example", {"Call-ID": "this"})
    caller.send(nasty)
    callee.send(callee.expect("MESSAGE").response(200).data.replace(b"Reason", b"\x1b[2J\x9b"))
    caller.expect(200)
    stream = Stream.connect(lab.phones, "192.0.2.11")
    stream.ask(stream.request("OPTIONS", "sip:192.0.2.1"), 200)
    assert running[-1].wait(5) == 0
    packets = [homer.recv(65535) for _ in range(18)]
    for process in running[:-1]:
        process.send_signal(signal.SIGINT)
        assert process.wait(5) == 0

    [large] = map(json.loads, rows(lab, "large"))
    assert large["limit"] == 1472 < large["size"] and " 513 " in large["sent"]["line"]
    request, response = rows(lab, "this")
    assert "forwarded" in request and "/1472  192.0.2.10:5060 > 198.51.100.10:5060" in request
    assert "\\x1b[2J\\x9b" in response and " options " in rows(lab, "address")[0]

    fields = lab.edge.run("tshark", "-r", "all.pcapng", "-Ysip", "-Tfields", "-eframe.comment",
                          "-esip.CSeq.method").stdout.decode().splitlines()
    assert len(fields) == 18 and fields[10].startswith("too-large: size 3")
    lab.edge.run("sngrep", "-F", "-N", "-q", "-I", "all.pcapng", "-O", "again.pcap")
    again = lab.edge.run("tshark", "-r", "again.pcap", "-Ysip.Method == INVITE").stdout
    assert len(again.splitlines()) == 2

    chunks, rest = {}, packets[12][6:]
    assert packets[12][:6] == b"HEP3" + struct.pack("!H", len(packets[12]))
    while rest:
        kind, size = struct.unpack("!2xHH", rest[:6])
        chunks[kind], rest = rest[6:size], rest[size:]
    assert chunks[15] == nasty.data and chunks[3] == bytes([192, 0, 2, 10]) and chunks[11] == b"\1"
    whole = (file := lab.dir / "all.pcapng").read_bytes()
    for wrong in ["--verdict", "none-such"], ["--verdict", "tx-full"], ["--address", "here"]:
        assert node.run_ctl("capture", "-w", file, *wrong).returncode == 2
    assert file.read_bytes() == whole and file.stat().st_mode & 0o777 == 0o600


def test_a_capture_shows_the_last_verdict_and_only_what_was_sent(lab):
    node = lab.start(limits={"reply-rate": 1})
    alice, sender = phone(lab), trunk(lab)
    for port in 5061, 5062:
        phone(lab, port).register("bob")
    capturing(node, "--json", log="all")
    capturing(node, "--json", "--verdict", "too-large", log="large")
    sender.ask(sender.request("MESSAGE", "sip:bob@example.com", body=b"x" * 3000), 513)
    sender.send(b"\0\1\0\0\x21\x12\xa4\x42" + bytes(12))
    for _ in range(20):
        alice.send(alice.request("MESSAGE", "sip:nobody@example.com"))

    def shown(*verdicts):
        return [row for row in map(json.loads, rows(lab, "all")) if row["verdict"] in verdicts]

    wait_for(lambda: len(shown("not-found", "reply-withheld", "stun")) == 21, "all the rows")
    assert len(shown("reply-withheld")) == node.count("reply-withheld") > 0
    assert not any(row["sent"] for row in shown("reply-withheld")) and shown("stun")[0]["sent"]
    assert len(shown("to-transaction", "too-large")) == 1
    assert [json.loads(row)["received"]["line"][:7] for row in rows(lab, "large")] \
        == ["MESSAGE"] * 2


def test_each_capture_counts_its_own_losses(lab):
    node = lab.start()
    sender = trunk(lab)
    capturing(node, log="all")
    other = capturing(node, "--call-id", "last", "-c", "1", log="other")
    node.process.send_signal(signal.SIGSTOP)
    lab.cleanup.callback(node.process.send_signal, signal.SIGCONT)
    for _ in range(1500):
        sender.ask(sender.request("MESSAGE", "sip:x@b.example", body=b"x" * 4000), 513)
    node.process.send_signal(signal.SIGCONT)

    def all_are_told():
        lost = re.findall(r"(\d+) lost so far", (lab.dir / "all").read_text())
        return lost and len(rows(lab, "all")) + int(lost[-1]) == 1500

    wait_for(all_are_told, "each message to be shown or counted as lost")
    sender.ask(sender.request("OPTIONS", "sip:198.51.100.1", {"Call-ID": "last"}), 200)
    assert other.wait(5) == 0 and "1 captured, 0 lost" in (lab.dir / "other").read_text()


def test_a_node_stops_cleanly_while_it_is_watched(lab):
    node = lab.start()
    capture = capturing(node, log="capture")
    top = node.spawn_ctl("top", "--json", "--count", "100", log="top")
    wait_for(lambda: rows(lab, "top"), "the first screen")
    assert node.stop() == 0
    assert capture.wait(5) == 1 and top.wait(5) == 1
    assert "stopped answering" in (lab.dir / "capture").read_text()


def test_metrics_and_top_show_the_same_counts(lab):
    node = lab.start(metrics={"listen": "127.0.0.1:9560"})
    caller, callee = phone(lab), trunk(lab)
    call(caller, callee, rate=250)
    caller.ask(caller.request("MESSAGE", "sip:x@b.example", body=b"x" * 3000), 513)
    text = lab.edge.run("curl", "-sSf", "http://127.0.0.1:9560/metrics").stdout
    subprocess.run(["promtool", "check", "metrics"], input=text, check=True)
    values = dict(line.split() for line in text.decode().splitlines() if line[0] != "#")
    assert all(name.startswith("sipweir_") for name in values)
    assert [values[f"sipweir_{name}"] for name in (
        'verdicts_total{verdict="too-large"}', 'tunnel_confirmed_kbps{tunnel="core-a"}',
        'message_size_ratio_bucket{le="1"}', "message_size_ratio_count")] == ["1", "250", "3", "4"]
    assert node.ctl("top")["sizes"][-1] == 1
    screen = node.run_ctl("top").stdout
    assert "[########" + 22 * " " + "] 250 of 1000" in screen and "\x1b" not in screen


def test_a_reload_under_load_is_whole_or_nothing_and_loses_nothing(lab):
    node = lab.start()
    caller, callee = phone(lab), trunk(lab)
    _, ok = call(caller, callee, rate=600)
    sender, sink = phone(lab, 5070), trunk(lab, address="198.51.100.11")
    done, passed = threading.Event(), []

    def load():
        while not done.is_set():
            sender.send(sender.request("MESSAGE", "sip:x@load.example"))
            passed.append(sink.receive())

    routes = node.config["routes"] = [*node.config["routes"],
                                      {"match": "load.example", "to": "sip:198.51.100.11"}]
    node.reload()
    loader = threading.Thread(target=load)
    loader.start()
    try:
        for i in range(10):
            routes.insert(0, {"match": f"r{i}.example", "to": "sip:198.51.100.10"})
            node.config["tunnels"].insert(0, {"name": f"t{i}", "capacity": 1})
            node.reload()
        node.config["tunnels"][-1]["capacity"] = 2000
        node.config["workers"] = [0]
        node.config["interfaces"][1]["mtu"] = 1400
        node.save()
        refusal = node.run_ctl("reload")
        assert refusal.returncode == 1 and "workers, interfaces[core].mtu" in refusal.stderr
        (node.dir / "sipweir.yaml").write_text("interfaces: []\n")
        assert "sipweir.yaml:1: " in node.run_ctl("reload").stderr
        assert node.ctl("tunnels")[-1]["capacity"] == 1000
        del node.config["workers"], node.config["interfaces"][1]["mtu"]
        node.save()
        node.process.send_signal(signal.SIGHUP)
        wait_for(lambda: node.ctl("tunnels")[-1]["free"] == 1400, "the new capacity")
    finally:
        done.set()
        loader.join()
    assert len(passed) > 20 and all(passed)
    hang_up(caller, callee, ok)
    assert node.held(-1) == (0, 0)


def test_a_change_that_the_file_has_overruled_does_not_come_back(lab):
    node = lab.start()
    node.ctl("tunnel", "resize", "core-a", "500")
    node.ctl("tunnel", "add", "added", "7")
    tunnels = node.config["tunnels"]
    node.config["tunnels"] = [{"name": "core-a", "capacity": 2000},
                              {"name": "added", "capacity": 8}]
    node.save()
    reloads = [node.spawn_ctl("reload", log="reloads") for _ in range(4)]
    assert [process.wait(30) for process in reloads] == [0] * 4
    node.stop()
    node.config["tunnels"] = tunnels
    assert [row["capacity"] for row in node.start().ctl("tunnels")] == [1000]


def test_help_filters_completion_and_the_shell(lab):
    node = lab.start()
    for port, user in (5061, "alice"), (5062, "bob"):
        phone(lab, port).register(user, ";max-size=1300" * (user == "bob"))
    for options in ["--match", "BOB"], ["--where", "max_size=1300"], ["--where", "fetches=true"], \
            ["--where", "fetches=yes", "--where", "transport=UDP"]:
        assert [row["aor"] for row in node.ctl("bindings", *options)] == ["sip:bob@example.com"]
    assert "aor, contact" in node.run_ctl("bindings", "--where", "user=bob").stderr

    listed = node.run_ctl("help").stdout.split("\n\n")[1].splitlines()[1:]
    for line in listed:
        words = [word for word in line[:31].split() if word.islower()]
        assert " ".join(words) in node.run_ctl(*words, "--help").stdout.splitlines()[0]
    script = ('source <("$0" completion); COMP_WORDS=("$0" "$@"); COMP_CWORD=$#;'
              '_sipweirctl "$0"; echo "${COMPREPLY[@]}"')
    for words, offers in [(["tun"], "tunnels tunnel"),
                          (["--json", "user", ""], "add import del list"),
                          (["capture", "--verdict", "too-l"], "too-large too-large-dropped")]:
        assert lab.edge.run("bash", "-c", script, BIN / "sipweirctl", *words).stdout.decode() \
            == offers + "\n"

    ours, theirs = pty.openpty()
    shell = subprocess.Popen([BIN / "sipweirctl", "--run-dir", node.dir / "run"], stdin=theirs,
                             stdout=theirs, env={**os.environ, "TERM": "vt100"})
    lab.cleanup.callback(shell.kill)
    for wanted, typed in (b"sipweir> ", b"bind\t --match ali\n"), (b"sip:alice@", b"exit\n"):
        seen = b""
        while wanted not in seen or not seen.endswith(b"sipweir> "):
            assert select.select([ours], [], [], 5)[0], seen
            seen += os.read(ours, 4096)
        os.write(ours, typed)
    assert shell.wait(5) == 0
