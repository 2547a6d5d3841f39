import os
import subprocess
from pathlib import Path

import pytest

from lab import ROOT, Lab


@pytest.fixture
def lab(tmp_path):
    made = Lab(tmp_path)
    yield made
    made.close()


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """NAME.pem and NAME.key for an authority, for those that it signed, and for a stranger."""
    folder = tmp_path_factory.mktemp("certificates")

    def make(name, *options):
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                        "ec_paramgen_curve:prime256v1", "-nodes", "-days", "2",
                        "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem",
                        *options], cwd=folder, check=True, capture_output=True)

    make("ca")
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext"]
    make("node", *signed, "subjectAltName=IP:192.0.2.1,IP:198.51.100.1,IP:203.0.113.1,"
         "IP:203.0.113.2,DNS:example.com")
    make("trunk", *signed, "subjectAltName=IP:198.51.100.10,URI:sip:b.example")
    make("other", *signed, "subjectAltName=DNS:other.example")
    make("wildcard", *signed, "subjectAltName=DNS:*.carrier.example")
    make("stranger", "-addext", "subjectAltName=IP:198.51.100.10")
    return folder


@pytest.fixture
def tls(certificates):
    """The node's `tls` section."""
    return {"certificate": str(certificates / "node.pem"), "key": str(certificates / "node.key"),
            "ca": str(certificates / "ca.pem")}


@pytest.fixture(params=[None, 2], ids=["one-loop", "threads"])
def threads(request):
    """Keys for each way in which connections are served."""
    return {"stream-threads": request.param}


@pytest.fixture
def true_memory(monkeypatch):
    """ASan would hold on to what is freed."""
    monkeypatch.setenv("ASAN_OPTIONS", "quarantine_size_mb=1")


@pytest.fixture
def conformance():
    folder = Path(os.environ.get("SIPWEIR_CONFORMANCE", ROOT.parent / "shared" / "conformance"))
    if not folder.is_dir():
        pytest.skip("the messages of RFC 4475 are not here")
    return folder
