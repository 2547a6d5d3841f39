"""sipweirctl's help, its units, and what it says of wrong usage."""

import re
import shlex

import pytest

from captures import audit, ip, on_ethernet, pick, request, run, udp
from sip import phone


def said(line):
    done = run("--run-dir", "/nonexistent", *shlex.split(line))
    return done.returncode, (done.stdout + done.stderr).decode()


@pytest.mark.parametrize("line, cause", [
    ("tunnel add a", "CAPACITY is missing"), ("audit", "CAPTURE... is missing"),
    ("status now", '"now" is one argument too many'), ("reserve sip:a@b", "--rate is required"),
    ("reserve sip:a@b --rate 2 Mbit/s", "quote a value"), ("reserve a --rate", "needs a value"),
    ("reserve sip:a@b --rate 2MB/s", '--rate must be a rate in kbit/s, such as'),
    ("resize a --rate 0", "from 1 to"), ("tunnel resize a fast", "CAPACITY must be a rate"),
    ("trace a --timeout 1min", 'from 1 to 25000 ms, not "1min"'), ("top -c x", "whole number"),
    ("top --every 1", "top has --interval, --count"), ("help nonsense", "unknown command"),
    ("user remove a", '"user" takes one of: add, import, del, list'),
    ("audit a --between 9", "needs --passes"), ("bindings --where aor", "KEY=VALUE"),
    ("user add a@b hunter2", "on standard input")])
def test_wrong_usage_says_what_was_wrong(line, cause):
    status, text = said(line)
    assert status == 2 and cause in text and "hunter2" not in text, text


def test_each_help_is_its_own_and_its_example_is_right():
    assert said("help user") == said("user --help") == said("user help")
    assert "user import FILE" in said("help user")[1] and "tunnel" not in said("help user")[1]
    assert "--run-dir" not in said("help audit")[1] and "--json" not in said("help completion")[1]
    examples = []
    for line in said("help")[1].split("\n\n")[1].splitlines()[1:]:
        name = " ".join(word for word in line[:31].split() if word.islower())
        text = said(f"help {name}")[1]
        assert max(map(len, text.splitlines())) <= 100, name
        examples += re.findall(rf"Example:\n  sipweirctl ({name}[^|<\n]*)", text)
    assert len(examples) > 20
    for example in examples:
        assert re.search("cannot (reach sipweir|read calls)", said(example)[1]), example


def test_values_are_read_and_shown_with_units(lab):
    data = on_ethernet([ip(udp(request("a", 1025)))])
    assert pick(audit(data, "--max-size", "1KiB", "--mtu", "9kB")["oversized"], "limit") == [1024]
    node = lab.start()
    assert node.ctl("tunnel", "add", "b", "2 Mbit/s", "--latency", "5ms")["capacity"] == 2000
    assert re.fullmatch(r"NAME.*\nb +2000kbit/s +0kbit/s .*\n",
                        node.run_ctl("tunnels", "--where", "capacity=2Mbit/s").stdout)
    phone(lab).register("al", ";max-size=1300")
    assert re.search(r" 1300B +\d+s .* udp\n", node.run_ctl(
        "bindings", "--where", "MAX-SIZE=1300B", "--where", "transport=udp").stdout)
    assert "in 0.2 s" in node.run_ctl("trace", "sip:x@b.example", "--timeout", "200ms").stdout
    assert "0 of 2000 kbit/s" in node.run_ctl("top", "--interval", "100ms").stdout
    assert node.run_ctl("user", "del", "al").returncode == 2
