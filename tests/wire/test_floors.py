"""scripts/floors passes the source, and fails on each include that it is there to stop."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize("file, include, complaint", [
    ("control/sip/css/css.c", '"control/base/text.h"', ""),
    ("control/link/link.c", '"control/sip/message.h"', "higher floor"),
    ("control/base/text.h", "<control/config/config.h>", "higher floor"),
    ("control/operator/status.c", '"control/node.h"', "higher floor"),
    ("control/sip/transport/tls.c", '"control/sip/registrar/registrar.h"', "loop"),
    ("control/store/store.c", '"control/store/redis/replica.h"', "loop"),
    ("dataplane/tables/calls.c", '"dataplane/worker/worker.h"', "loop"),
    ("control/link/link.c", '"../sip/message.h"', "full path"),
    ("control/link/link.c", '"dataplane/proxy/job.h"', "for the dataplane"),
    ("dataplane/main.c", '"control/base/text.h"', "for control"),
    ("dataplane/sip/uri.c", "<rte_mbuf.h>", "DPDK"),
    ("control/sip/dns/more/a.c", '"control/sip/transaction/transactions.h"', "loop"),
    ("control/link/list.def", '\t"control/node.h"', "higher floor"),
    ("control/link/link.c", "<./control/sip/message.h>", "full path"),
    ("control/node.c", '"control/ctl/commands.h"', "for sipweirctl"),
    ("control/extra.c", '"control/node.h"', "no floor"),
    ("control/attic/old.c", "<stdio.h>", "no floor"),
])
def test_an_include(tmp_path, file, include, complaint):
    for folder in ("control", "dataplane"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / file).parent.mkdir(exist_ok=True)
    with open(tmp_path / file, "a") as source:
        source.write(f"#include {include}\n")
    done = subprocess.run([ROOT / "scripts/floors", tmp_path], capture_output=True, text=True,
                          env={"LC_ALL": "C", "PATH": "/usr/bin:/bin"})
    assert bool(done.returncode) == bool(complaint) and complaint in done.stderr
