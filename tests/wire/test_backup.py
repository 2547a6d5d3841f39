"""The manual's commands for backup and restore, as they are printed."""

import re
import shutil
import subprocess

from lab import ROOT
from sip import call, hang_up, phone, signed, trunk


def test_a_backup_of_a_running_node_restores_users_bindings_and_dialogs(lab):
    node = lab.start(registrar={"auth": "digest"})
    node.ctl("user", "add", "alice@example.com", stdin="secret\n")
    node.ctl("tunnel", "resize", "core-a", "777")
    alice, bob = phone(lab), trunk(lab)
    request = alice.registration("alice")
    alice.ask(signed(request, alice.ask(request, 401), "alice", "secret"), 200)
    _, ok = call(alice, bob)
    page = (ROOT / "docs/deployment.md").read_text().split("## Backup and restore")[1]
    backup, restore = re.findall(r"```sh\n(.*?)```", page, re.S)[:2]

    def run(commands):
        commands = re.sub(r"(?m)^(systemctl|chown|apt) .*", "", commands)
        subprocess.run(["sh", "-ec", commands.replace("/var/lib/sipweir", f"{node.dir}/state")
                        .replace("/var/backups", str(lab.dir))
                        .replace("/etc/sipweir", f"{node.dir}/sipweir.yaml")], check=True)

    run(backup)
    node.stop()
    shutil.rmtree(node.dir / "state")
    run(restore)
    node.start()
    assert [row["aor"] for row in node.ctl("bindings")] == ["sip:alice@example.com"]
    assert node.ctl("tunnels")[0]["capacity"] == 777 and len(node.ctl("user", "list")) == 1
    hang_up(alice, bob, ok)
