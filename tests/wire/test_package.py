"""The Debian package, unpacked away from the checkout."""

import gzip
import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest

import lab as harness
from lab import ROOT, is_running, wait_for
from launcher import launch_under
from managers import wait_until_holding
from pages import broken_links, pages_in
from sip import call, hang_up, phone, trunk
from test_admission_manager import FAR, in_background, start as start_manager


def output_of(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture
def package():
    return Path(output_of(ROOT / "scripts/package").strip())


def check_contents(package, root):
    version, architecture, depends = (output_of("dpkg-deb", "-f", package, field).strip()
                                      for field in ("Version", "Architecture", "Depends"))
    assert package == ROOT / "build" / f"sipweir_{version}_{architecture}.deb"
    for needed in "librte-eal", "librte-net-af-xdp", "librte-mempool-ring", "libxdp", "libosip2":
        assert needed in depends
    example = "etc/sipweir/sipweir.yaml"
    assert output_of("dpkg-deb", "-I", package, "conffiles") == f"/{example}\n"
    output_of(root / "usr/bin/sipweir", "-c", root / example, "--check")

    unit = (root / "lib/systemd/system/sipweir.service").read_text().splitlines()
    assert {f"ExecStart=/usr/bin/sipweir -c /{example}", "Type=notify", "User=sipweir",
            "KillMode=process", "RestartKillSignal=SIGUSR1"} <= set(unit)
    for page, words in [("man8/sipweir.8", "--check"), ("man8/sipweir-dataplane.8", "--run-dir"),
                        ("man1/sipweirctl.1", "user add USER@DOMAIN"),
                        ("man5/sipweir.yaml.5", "oversize-response")]:
        text = gzip.decompress((root / f"usr/share/man/{page}.gz").read_bytes()).decode()
        assert words in text.replace("\\-", "-")
    assert output_of(
        "bash", "-c", 'source "$0/share/bash-completion/completions/sipweirctl"; COMP_CWORD=1; '
        'COMP_WORDS=(sipweirctl topo); _sipweirctl "$0/bin/sipweirctl"; echo "${COMPREPLY[@]}"',
        root / "usr") == "topology\n"


def check_documents(root):
    """Neither the docs nor the manual pages send the reader to what the package lacks."""
    documents = root / "usr/share/doc/sipweir"
    assert ([page.relative_to(documents) for page in pages_in(documents)]
            == [page.relative_to(ROOT) for page in pages_in(ROOT)])
    assert broken_links(documents) == []
    assert "no licence yet" in (documents / "copyright").read_text()
    for page in root.glob("usr/share/man/*/*"):
        text = re.sub(r"\\f[BR]", "", gzip.decompress(page.read_bytes()).decode())
        text = text.replace("\\-", "-")
        for name, section in re.findall(r"(sipweir[\w.-]*)\((\d)\)", text):
            assert (root / f"usr/share/man/man{section}/{name}.{section}.gz").exists(), page
        for path in re.findall(r"/(usr/share/doc/sipweir[\w./-]*\w)", text):
            assert (root / path).exists(), page
        for name in re.findall(r"(?<![\w-])(?<!> )([\w-]+\.(?:md|svg))\b", text):
            assert any(documents.rglob(name)), page


def test_an_installed_link_to_the_source_becomes_words(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/p.svg").touch()
    (tmp_path / "README.md").write_text("[`scripts/demo`](scripts/demo) [a](docs/a.md#top)")
    kept = "# Top\n![p](p.svg) [r](../README.md) [t](#top) [w](https://example.com) `[c](d)`\n"
    (tmp_path / "docs/a.md").write_text(kept + "[two\nlines](../bench/mix.pkt#L3)")
    output_of(ROOT / "scripts/install/documents.py", tmp_path)
    assert (tmp_path / "README.md").read_text() == (
        "`scripts/demo` (in the source) [a](docs/a.md#top)")
    assert (tmp_path / "docs/a.md").read_text() == (
        kept + "two\nlines (`bench/mix.pkt` in the source)")


def test_the_package_serves_and_forwards_through_a_restart_of_control(package, lab, monkeypatch):
    root = lab.dir / "root"
    output_of("dpkg-deb", "-x", package, root)
    check_contents(package, root)
    check_documents(root)

    programs = root / "usr/bin"
    monkeypatch.setattr(harness, "BIN", programs)
    manager = lab.cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    manager.bind(str(lab.dir / "notify"))
    manager.settimeout(30)
    node = launch_under(lab.node(), "env", f"NOTIFY_SOCKET={lab.dir}/notify", programs=programs)

    def start():
        node.launch()
        ready = re.match(rb"READY=1\nSTATUS=.* (\d+)", manager.recv(256))
        assert node.dataplane_pid() == int(ready[1])
        return int(ready[1])

    pid = start()
    assert Path(f"/proc/{pid}/exe").resolve() == programs / "sipweir-dataplane"
    alice, callee = phone(lab), trunk(lab)
    _, first = call(alice, callee)

    node.process.send_signal(signal.SIGUSR1)
    assert node.process.wait(30) == 0
    call(alice, callee)
    hang_up(alice, callee, first)
    assert start() == pid
    node.wait_until_held(0, 100)

    # As an upgrade does, replace the programs under the processes that run them.
    for program in programs.iterdir():
        program.unlink()
    output_of("dpkg-deb", "-x", package, root)
    node.kill_dataplanes()
    wait_for(lambda: manager.recv(256).startswith(b"READY=1"), "another dataplane", timeout=30)
    pid = node.dataplane_pid()
    call(alice, callee)
    assert node.stop() == 0 and not is_running(pid)


def test_the_signal_for_a_restart_leaves_reserved_paths_alone(lab):
    node, cm11, _ = start_manager(lab)
    pid = node.dataplane_pid()
    asked = in_background(node, "reserve", FAR, "--rate", "100", "--route", "CM11,CM24")
    cm11.reply(cm11.expect("INVITE"), beyond=("CM24", "CM11"))
    assert asked.result()["status"] == 200
    cm11.expect("ACK")
    wait_until_holding(node, {"CM11": (0, 100)})
    node.process.send_signal(signal.SIGUSR1)
    assert node.process.wait(30) == 0
    cm11.expect_nothing()
    assert node.start().dataplane_pid() == pid
    wait_until_holding(node, {"CM11": (0, 100)})
