"""What the first release began and stored goes on under this build."""

import fcntl
import shutil
import signal
import subprocess

import pytest

import lab as harness
import mime
from fronts import subscribe
from lab import ROOT, wait_for
from shared import Redis
from sip import Stream, call, device, hang_up, phone, sdp, signed, small_phone, trunk

RELEASE = "b861559"
PROGRAMS = "sipweir", "sipweirctl", "sipweir-dataplane"
BOB = "sip:bob@b.example"


@pytest.fixture(scope="module")
def released():
    """The folder of its programs. It is built once, as quickly as can be, and kept."""
    if not shutil.which("git") or subprocess.run(
            ["git", "-C", ROOT, "cat-file", "-e", f"{RELEASE}^{{commit}}"],
            capture_output=True).returncode:
        pytest.skip(f"the history of the repository, with {RELEASE}, is not here")
    folder = ROOT / "build" / RELEASE
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "build" / "build.ninja").exists():
            source = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
            subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
            subprocess.run(["meson", "setup", "build", "-Doptimization=0", "-Ddebug=false",
                            "-Db_lto=false", "-Dwerror=false"], cwd=folder, check=True)
        subprocess.run(["ninja", "--quiet", "-C", folder / "build", *PROGRAMS], check=True)
    return folder / "build"


@pytest.fixture
def upgrade(released, monkeypatch):
    """Until it is called, nodes are of the release. It restarts control, as the package does."""
    monkeypatch.setattr(harness, "BIN", released)

    def to_this_build(node):
        node.process.send_signal(signal.SIGUSR1)
        assert node.process.wait(30) == 0
        monkeypatch.undo()
        node.start()
        assert "replacing it" in node.log()
    return to_this_build


def as_linphone_echoes(invite):
    first, second = invite.values("Record-Route")
    escaped = f"<sip:%{ord(second[5]):02x}{second[6:]}"
    return {"Route": f"{first}, {escaped}, {second}"}


@pytest.mark.parametrize("shared", [False, True])
def test_dialogs_branches_and_calls_go_on(lab, upgrade, shared):
    node = lab.start(redis={"server": Redis(lab).path} if shared else None)
    alice, far, stream = phone(lab), trunk(lab), Stream.connect(lab.phones, "192.0.2.10")
    alice.register("alice")
    outgoing, incoming, by_stream = (call(alice, far), call(far, alice, "sip:alice@example.com"),
                                     call(stream, far))
    alice.send(alice.request("REGISTER", "sip:b.example"))
    path = far.answer("REGISTER")["Path"]
    alice.expect(200)
    ringing = []
    for _ in range(2):
        sent = alice.send(alice.request("INVITE", BOB, body=sdp(50)))
        ringing.append((sent, far.answer("INVITE", 180)))
        alice.expect(180)
    assert node.held() == (100, 200)

    upgrade(node)
    assert node.held() == (0, 200)
    (cancelled, its_copy), (_, answered) = ringing
    alice.send(cancelled.companion("CANCEL"))
    assert far.answer("CANCEL")["Via"] == its_copy["Via"]
    alice.expect(200)
    far.send(its_copy.response(487))
    alice.send(cancelled.companion("ACK", alice.expect(487)))
    assert far.expect("ACK")["Via"] == its_copy["Via"]
    far.send(answered.response(200, body=sdp(50)))
    late = alice.expect(200)
    assert node.held() == (0, 250)

    far.send(far.request("MESSAGE", "sip:alice@10.0.0.5", {"Route": path}))
    alice.answer("MESSAGE")
    far.expect(200)
    alice.send(alice.in_dialog("INVITE", outgoing[1], 2, body=sdp(300)))
    far.answer("INVITE", body=sdp(300))
    alice.expect(200)
    assert node.held() == (0, 450)
    alice.send(alice.in_dialog("BYE", incoming[0], 2, as_linphone_echoes(incoming[0])))
    assert far.answer("BYE")["Route"] is None
    alice.expect(200)
    hang_up(far, alice, outgoing[0])
    hang_up(alice, far, late)
    hang_up(Stream.connect(lab.phones, "192.0.2.10"), far, by_stream[1])
    node.wait_until_held(0, 0)


@pytest.mark.parametrize("shared", [False, True])
def test_users_bindings_content_and_tunnels_are_kept(lab, upgrade, shared):
    node = lab.start(redis={"server": Redis(lab).path} if shared else None)
    node.ctl("user", "add", "bob@example.com", stdin="secret\n")
    node.ctl("tunnel", "resize", "core-a", "777")
    alice, far = small_phone(lab), trunk(lab)
    far.ask(far.request("MESSAGE", "sip:alice@example.com", body=b"x" * 5000), 202)
    alice.expect("MESSAGE")
    for port in 6000, 6001:
        bob = phone(lab, port)
        bob.register("bob", headers=device("a", bob.contact()))
    before = [{**row, "expires": 0} for row in node.ctl("bindings")]
    assert len(before) == 3

    node.config["registrar"] = {"auth": "digest"}
    alice.forget()
    upgrade(node)
    assert [{**row, "expires": 0} for row in node.ctl("bindings")] == before
    assert node.ctl("tunnels")[0]["capacity"] == 777
    assert mime.fetch(lab.phones, mime.parse(alice.answer("MESSAGE"))) == b"x" * 5000
    bob = phone(lab, 6002)
    request = bob.registration("bob", headers=device("a", bob.contact()))
    assert len(bob.ask(signed(request, bob.ask(request, 401), "bob", "secret"), 200)
               .lines("Contact")) == 1


@pytest.mark.parametrize("shared", [False, True])
def test_deliveries_are_paced_and_come_to_belong_to_their_device(lab, upgrade, shared):
    node = lab.start(redis={"server": Redis(lab).path} if shared else None)
    old, new, far = phone(lab), phone(lab, 5062), trunk(lab)
    old.register("alice", headers=device("a", old.contact(";max-size=1300")))
    dialog, _ = subscribe(old, far)
    sent = {far.ask(far.request("MESSAGE", "sip:alice@example.com", body=b"x" * 5000),
                    202)["Call-ID"] for _ in range(12)}

    node.config["limits"]["transactions"] = 16
    upgrade(node)
    wait_for(lambda: node.holds("transactions"), "the deliveries to resume")
    assert node.holds("transactions") <= 4
    far.ask(far.in_dialog("NOTIFY", dialog, 2, body=b"x" * 5000), 202)
    while (notify := old.receive()).method != "NOTIFY":
        pass
    old.send(notify.response(200))
    assert mime.fetch(lab.phones, mime.parse(notify)) == b"x" * 5000
    new.register("alice", headers=device("a", new.contact(";max-size=1300")))
    assert {new.answer("MESSAGE")["Call-ID"] for _ in sent} == sent
