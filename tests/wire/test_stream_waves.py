"""Many connections at once, whose frames reach the kernel in batches."""

import platform
from pathlib import Path

import pytest

from crowds import tcp_phone

# Runs a command under a seccomp filter that fails one system call with ENOSYS.
WITHOUT_CALL = """
import ctypes, os, struct, sys
steps = (0x20, 0, 0, 0), (0x15, 0, 1, int(sys.argv[1])), (6, 0, 0, 0x50026), (6, 0, 0, 0x7fff0000)
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
assert ctypes.CDLL(None).prctl(22, 2, struct.pack("HP", len(steps), ctypes.addressof(code))) == 0
os.execv(sys.argv[2], sys.argv[2:])
"""
CALLS = {"x86_64": {"io_setup": 206, "io_submit": 209}, "aarch64": {"io_setup": 0, "io_submit": 2}}


@pytest.mark.parametrize("missing", [None, "io_setup", "io_submit"])
def test_each_is_served_whether_or_not_the_kernel_has_aio(lab, missing):
    node = lab.node()
    if missing:
        node.prefix = ["/usr/bin/python3", "-c", WITHOUT_CALL, CALLS[platform.machine()][missing]]
    node.start()
    phones = [tcp_phone(lab) for _ in range(100)]
    for each in phones:
        each.send(each.request("OPTIONS", "sip:192.0.2.1"))
    assert all([each.expect(200) for each in phones]) and node.count("kernel-busy") == 0
    maps = Path(f"/proc/{node.dataplane_pid()}/maps").read_text()
    assert ("[aio]" in maps) == (missing != "io_setup")
