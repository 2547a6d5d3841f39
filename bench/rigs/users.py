"""`sipweirctl user import` of a million users, and how long a REGISTER waits meanwhile."""

import hashlib
import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from .lab import Lab, new_lab, wait_for
from .memory import BUILD
from .results import Failed, Figure, Result

USERS = 1000000


def md5(*parts: str) -> str:
    return hashlib.md5(":".join(parts).encode()).hexdigest()


def register(phone: socket.socket, number: int, extra: str = "") -> str:
    phone.send(f"REGISTER sip:example.com SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.10;branch=z9hG4bK"
               f"{number}\r\nFrom: <sip:probe@example.com>;tag=1\r\nTo: <sip:probe@example.com>\r\n"
               f"Call-ID: probe\r\nCSeq: {number} REGISTER\r\nContact: <sip:probe@192.0.2.10>\r\n"
               f"{extra}Content-Length: 0\r\n\r\n".encode())
    return phone.recv(4096).decode()


def probe() -> None:
    """In the peer's namespace: prints the seconds that each REGISTER with credentials takes."""
    phone = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    phone.bind(("192.0.2.10", 5060))
    phone.connect(("192.0.2.1", 5060))
    phone.settimeout(32)
    ha1 = md5("probe", "example.com", "secret")
    for number in range(1, sys.maxsize, 2):
        [nonce] = re.findall(r'nonce="([^"]+)"', register(phone, number))
        proof = md5(ha1, nonce, md5("REGISTER", "sip:example.com"))
        began = time.monotonic()
        answer = register(phone, number + 1,
                          f'Authorization: Digest username="probe", realm="example.com", '
                          f'nonce="{nonce}", uri="sip:example.com", response="{proof}"\r\n')
        if not answer.startswith("SIP/2.0 200"):
            sys.exit(answer)
        print(time.monotonic() - began, flush=True)
        time.sleep(0.02)


def load(lab: Lab, name: str) -> int:
    return subprocess.call([BUILD / "sipweirctl", "--run-dir", "run", "user", "import", name],
                           cwd=lab.folder, stdout=subprocess.DEVNULL)


def measure(name: str, shared: bool) -> Figure:
    with new_lab() as lab:
        lab.connect()
        lab.ip("peer", "address add 192.0.2.10/24 dev access")
        redis = lab.folder / "redis.sock"
        if shared:
            lab.start("peer", "redis-server", "--port", 0, "--unixsocket", redis, "--save", "",
                      "--logfile", os.devnull)
            wait_for("Redis", redis.exists)
        lab.configure({}, **({"redis": {"server": str(redis)}} if shared else {}))
        lab.start_sipweir()
        wait_for("Redis", lambda: lab.ctl("status")["redis"] in (None, "current"))
        (lab.folder / "one.csv").write_text("probe@example.com,secret\n")
        with open(lab.folder / "all.csv", "w") as file:
            file.writelines(f"+1555{n * 7919 % USERS:07}@example.com,password-{n}\n"
                            for n in range(USERS))
        load(lab, "one.csv")
        phone = lab.start("peer", "env", f"PYTHONPATH={Path(__file__).parents[1]}", sys.executable,
                          "-m", "rigs.users")
        began = time.monotonic()
        status = load(lab, "all.csv")
        seconds = time.monotonic() - began
        if status or phone.poll() is not None or len(lab.ctl("user", "list")) != USERS + 1:
            raise Failed(f"the import or a REGISTER failed: {lab.log('peer')[-500:]}")
        return Figure(name, f"{USERS:,} users in {seconds:.1f} s; the slowest REGISTER meanwhile "
                            f"took {1000 * max(map(float, lab.log('peer').split())):.0f} ms")


def user_import() -> Iterator[Result]:
    yield measure("import", shared=False)
    yield measure("import-redis", shared=True)


if __name__ == "__main__":
    probe()
