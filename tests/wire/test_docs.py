"""The manual's examples pass --check, its links lead somewhere, and the tests it names exist."""

import re
import shutil
import subprocess

import pytest
import yaml

from lab import BIN, ROOT, merged
from pages import broken_links, code_in_column, examples_in, pages_in

INSTALLED = ROOT / "scripts/install/sipweir.yaml"
# What an example with no `interfaces` is laid over.
BASE = {"interfaces": [
    {"name": "access", "device": "eth1", "addresses": ["192.0.2.1/24", "2001:db8:a::1/64"],
     "gateways": ["192.0.2.254", "2001:db8:a::fe"]},
    {"name": "core", "device": "eth2", "addresses": ["198.51.100.1/24"], "trusted": True}]}
EXAMPLES = {f"{page.relative_to(ROOT)}:{line}": text
            for page in pages_in(ROOT) for line, text in examples_in(page)}


def with_what_it_names(fragment):
    """A fragment may refer to a trunk or a tunnel that another example defines, or the reverse."""
    whole = merged(BASE, fragment)
    users = [*whole.get("routes", []), *whole.get("trunks", [])]
    for key, rest in ("trunk", {"servers": "sip:198.51.100.20"}), ("tunnel", {"capacity": 1000}):
        names = sorted({user[key] for user in users if key in user})
        whole.setdefault(f"{key}s", [{"name": name, **rest} for name in names])
    if not users:
        whole["routes"] = [{"match": f"{i}.example", "to": "sip:198.51.100.10",
                            "tunnel": tunnel["name"]} for i, tunnel in enumerate(whole["tunnels"])]
    return whole


def complaints_about(text, folder, certificates):
    """The example's own text is checked where it is whole, with only the paths of files changed."""
    # Every value stays text, as sipweir reads it: 0044 is no octal number, and `off` is no flag.
    given = yaml.load(text, yaml.BaseLoader)
    if "interfaces" not in given:
        text = yaml.safe_dump(with_what_it_names(given))
    (folder / "routes.csv").write_text("match,to\n")
    stand_ins = {"certificate": "node.pem", "key": "node.key", "ca": "ca.pem"}
    files = {path: shutil.copy(certificates / stand_ins[key], folder)
             for section in ("tls", "css") for key, path in (given.get(section) or {}).items()
             if key in stand_ins}
    if "routes-file" in given:
        files[given["routes-file"]] = folder / "routes.csv"
    both = given.get("tls") or {}
    if "key" in both and both["key"] == both.get("certificate"):
        files[both["key"]] = folder / "both.pem"
        files[both["key"]].write_text("".join((certificates / name).read_text()
                                              for name in ("node.pem", "node.key")))
    for path, made in files.items():
        text = re.sub(rf"""(: +["']?){re.escape(path)}(?![\w./-])""", rf"\g<1>{made}", text)
    (folder / "example.yaml").write_text(text)
    done = subprocess.run([BIN / "sipweir", "-c", "example.yaml", "--check"], cwd=folder,
                          capture_output=True, text=True)
    # An example is for a machine that may have more CPUs than this one.
    said = [line for line in done.stderr.splitlines() if "and this machine's are 0 to" not in line]
    assert done.returncode == 0 or said
    return said


@pytest.mark.parametrize("place", EXAMPLES)
def test_an_example_has_no_error_and_no_warning(place, tmp_path, certificates):
    assert complaints_about(EXAMPLES[place], tmp_path, certificates) == []


def test_the_installed_example_passes_also_with_every_setting_turned_on(tmp_path, certificates):
    text = INSTALLED.read_text()
    full = re.sub(r"(?m)^( *)# (?= *(- \{?)?[a-z-]+:( |$))", r"\1", text)
    assert {"tls", "trunks", "metrics"} <= yaml.safe_load(full).keys() - yaml.safe_load(text).keys()
    assert complaints_about(text, tmp_path, certificates) == []
    assert complaints_about(full, tmp_path, certificates) == []


def test_examples_are_found_and_a_wrong_one_is_noticed(tmp_path, certificates):
    assert any(place.startswith("docs/configuration.md") for place in EXAMPLES)
    for text, words in [("workers: 1", "not a count"), ("domain: a.example", "unknown key"),
                        ("routes: [{match: 0044, trunk: t}]", "0044 is none")]:
        assert words in "".join(complaints_about(text, tmp_path, certificates))
    for text in ["tls: {certificate: /etc/a.pem, key: a.key, ca: '/etc/ca.pem'}",
                 "routes-file: /etc/sipweir/numbers.csv", "tunnels: [{name: t, capacity: 5}]",
                 "routes: [{match: '*', prefix: 0044, trunk: t, tunnel: u}]"]:
        assert complaints_about(text, tmp_path, certificates) == []


def test_every_link_and_anchor_resolves():
    assert broken_links(ROOT) == []


def test_a_broken_link_is_noticed(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/a.md").write_text("# `tls` and DNS?\n## B\n## B\n```\n# c\n[x](code)\n```\n")
    (tmp_path / "README.md").write_text(
        "[1](docs/a.md#tls-and-dns) [2](docs/a.md#b-1) [3](docs/a.md#c) [4](#b) ![5](p.svg)\n"
        "<img src='q.svg'> [7][r] [8](https://example.com/x) [9](..)\n\n[r]: b.md\n")
    assert [line.split()[1] for line in broken_links(tmp_path)] == [
        "docs/a.md#c", "#b", "p.svg", "q.svg", "b.md", ".."]


def test_each_test_that_the_specifications_name_exists():
    named = set(code_in_column(ROOT / "docs/specifications.md", "Test"))
    existing = {name for files, pattern in [("*.py", r"(?m)^def test_(\w+)\("),
                                            ("*.c", r"(?m)^Test\(\s*\w+,\s*(\w+)")]
                for file in (ROOT / "tests").rglob(files)
                for name in re.findall(pattern, file.read_text())}
    assert named and named - existing == set()
