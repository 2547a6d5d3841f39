"""`sipweirctl user import`: what it reads, and that it is all or none."""

import contextlib
import hashlib
import signal
import sqlite3

import pytest

from lab import wait_for
from shared import Redis, second_node, wait_for_redis
from sip import credentials, phone, refused, signed

MANY = 30000


def ha1(user, password, name="md5"):
    return hashlib.new(name, f"{user}:example.com:{password}".encode()).hexdigest()


def start(lab, registrar={}, **changes):
    return lab.start(registrar={"auth": "digest", **registrar}, **changes)


def load(node, content, *options):
    (path := node.dir / "users.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode())
    return node.run_ctl("user", "import", path, *options)


def stored(node, query):
    [path] = (node.dir / "state").rglob("registrar.db")
    with contextlib.closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
        return db.execute(query).fetchall()


def count(node, table):
    return stored(node, f"SELECT count(*) FROM {table}")[0][0]


def sign_in(agent, user, password, status=200, username=None):
    request = agent.registration(user)
    return agent.ask(signed(request, refused(agent, request, 401), username or user, password),
                     status)


def begin_many(node, number=MANY):
    (path := node.dir / "many.csv").write_text(
        "".join(f"u{n}@example.com,p{n}\n" for n in range(number)))
    return node.spawn_ctl("user", "import", path, log="import.log")


def stop_when(node, table):
    """Kills control while `table` has rows, of an import that is not finished."""
    wait_for(lambda: count(node, table), f"a row in {table}", 30)
    node.kill_control()


def test_each_form_of_table_gives_the_same_user(lab):
    node, right = start(lab), ha1("al", "sécret")
    for content, *options in [
        ["user,password\nal@example.com,sécret\n"], ["sip:al@EXAMPLE.com,sécret"],
        ["\ufeffsep=;\r\nOur users\r\n\r\nName;Password;User Name\r\nAl;sécret; al \r\n;;\r\n"],
        ["Username\tPassword\ral\tsécret\r".encode("utf-16")],
        ['# staff, all\n"al@example.com";"sécret"\nal@example.com;="sécret"\n'],
        [f"user,ha1\nal,{right.upper()}\n"], [f"al,example.com,sécret,{right}\n"],
        [f"1,al,example.com,,{right},{ha1('al@example.com', 'sécret')}\n"],
        [f"id\tusername\tdomain\tpassword\tha1\trpid\n1\tal\texample.com\tNULL\t{right}\tNULL\n"],
        ["al,sécret\n", "--domain", "example.com", "--columns", "user,password"],
        [f"x,{right},al\n", "--columns", "-,ha1,user"],
    ]:
        done = load(node, content, *options)
        assert done.stdout.startswith("Imported 1 user.\n"), (content, done.stderr)
        assert stored(node, "SELECT user, md5 FROM users") == [("al", right)]
        node.ctl("user", "del", "al@example.com")

    passwords = ["'quote", 'a,"b";c', "user", "#1", "007", "1.0"]
    text = "".join('u{}@example.com,"{}"\n'.format(i, each.replace('"', '""'))
                   for i, each in enumerate(passwords))
    assert node.ctl("user", "import", "-", stdin=text)["imported"] == len(passwords)
    for i, password in enumerate(passwords):
        sign_in(phone(lab, 5070 + i), f"u{i}", password)
    sign_in(phone(lab), "u2", "user", username="u2@example.com")


def test_an_error_names_the_line_and_shows_no_cell(lab):
    node = start(lab)
    good = "user,password,ha1\nal,hunter2\n"
    for content, line, cause in [
        (good + "bo\n", 3, "no password"), (good + ",hunter2\n", 3, "user is missing"),
        (good + "hunter2 x,bo\n", 3, "not of the form"), (good + "x@hunter2,bo", 3, "not served"),
        (good + "\nal,hunter3\n", 4, "line 2 has the same user"),
        (good + "bo,,hunter2\n", 3, "32 hexadecimal"), (good + "bo,a,b,hunter2\n", 3, "more cells"),
        (good + f"bo,hunter2,{ha1('bo', 'other')}\n", 3, "ha1 is not that of"),
        (good + f"bo,,{ha1('bo', 'other', 'sha256')}\n", 3, "must list that first"),
        (good + 'bo,"hunter2\ncy,x\n', 3, "none closes it"),
        (good + "bo,hunter2\u00a0\n", 3, "ends with a space"),
        (good + "4.4E+11,hunter2\n", 3, "quantity"), (good + "bo,1.23457E+11\n", 3, "quantity"),
        ((good + "bo,hunter2é\n").encode("latin-1"), 3, "not UTF-8"),
        ("name,pw\nal,hunter2\n", 1, "no domain"), ("al,Al,hunter2\n", 1, "--columns"),
        (f"al@example.com,{ha1('al', 'x')}\n", 1, "passwords or hashes"),
    ]:
        done = load(node, content)
        assert done.returncode == 1 and f"users.csv:{line}: " in done.stderr, (content, done.stderr)
        assert cause in done.stderr and "hunter" not in done.stderr + done.stdout
    assert "has no users" in load(node, "user,password\n").stderr
    assert load(node, good, "--columns", "user,pw").returncode == 2
    assert node.ctl("user", "list") == []


def test_a_user_with_an_md5_ha1_alone_is_asked_again_for_md5(lab):
    node = start(lab, {"algorithms": ["SHA-256", "MD5"]})
    assert "1 came with an MD5 ha1" in load(
        node, f"user,ha1\nal,{ha1('al', 'x')}\nbo,{ha1('bo', 'y', 'sha256')}\n").stdout
    agent = phone(lab)
    sign_in(agent, "bo", "y")
    for user, status in ("al", 200), ("nobody", 401):
        [again] = sign_in(agent, user, "x", 401).lines("WWW-Authenticate")
        assert again.endswith("algorithm=MD5, stale=true")
        proof = credentials(again[again.index("Digest"):], "REGISTER", "sip:example.com", user, "x")
        agent.ask(agent.registration(user, "", {"Authorization": proof}), status)

    node.config["registrar"]["algorithms"] = ["SHA-256"]
    node.reload()
    assert "does not list" in load(node, f"user,ha1\ncy,{ha1('cy', 'x')}\n").stderr


@pytest.mark.parametrize("table, users", [("import_pages", 0), ("imports", MANY)])
def test_a_kill_leaves_all_or_none(lab, table, users):
    node = start(lab)
    importing = begin_many(node)
    stop_when(node, table)
    assert importing.wait(10) == 1 and count(node, "users") < MANY
    assert len(node.start().ctl("user", "list")) == users
    wait_for(lambda: not count(node, "import_pages"), "the pages to go")


def test_another_node_finishes_what_was_accepted(lab):
    one = lab.node(redis={"server": Redis(lab).path}, registrar={"auth": "digest"})
    two = second_node(lab, one)
    for node in one.start(), two.start():
        wait_for_redis(node, "current")
    begin_many(one, 10000)
    stop_when(one, "imports")
    assert count(one, "users") < 10000
    wait_for(lambda: count(two, "imports"), "the other to know of it")
    assert len(two.ctl("user", "list")) == 10000
    wait_for_redis(one.start(), "current")
    assert len(one.ctl("user", "list")) == 10000 and not count(one, "import_pages")


def test_without_redis_none_is_imported(lab):
    redis = Redis(lab)
    node = start(lab, redis={"server": redis.path})
    wait_for_redis(node, "current")
    importing = begin_many(node)
    wait_for(lambda: count(node, "import_pages"), "the first page", 30)
    redis.kill()
    assert importing.wait(10) == 1 and node.ctl("user", "list") == []
    assert "no user was imported" in (lab.dir / "import.log").read_text()


def test_an_accepted_import_is_finished_once_a_full_disk_has_room(lab):
    node = lab.node(registrar={"auth": "digest"})
    state = lab.small_disk(node, "64m")
    importing = begin_many(node.start())
    stop_when(node, "imports")
    importing.wait(10)
    # So that the log has to grow again.
    with contextlib.closing(sqlite3.connect(state / "registrar.db")) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    with pytest.raises(OSError), open(state / "filler", "wb", buffering=0) as filler:
        while True:
            filler.write(bytes(4096))
    refusal = node.start().run_ctl("user", "del", "u1@example.com")
    assert refusal.returncode == 1 and len(node.ctl("user", "list")) < MANY
    (state / "filler").unlink()
    assert len(node.ctl("user", "list")) == MANY


def test_an_interrupted_import_leaves_nothing(lab):
    node = start(lab)
    importing = begin_many(node, 5 * MANY)
    wait_for(lambda: count(node, "import_pages"), "the first page", 30)
    importing.send_signal(signal.SIGINT)
    assert importing.wait(10) == 1 and node.ctl("user", "list") == []
    wait_for(lambda: not count(node, "import_pages"), "the pages to go")


def test_a_disk_that_is_too_small_takes_none_and_registers_go_on(lab):
    node = lab.node(registrar={"auth": "digest"})
    lab.small_disk(node, "8m")
    node.start().ctl("user", "add", "al@example.com", stdin="x")
    assert begin_many(node).wait(30) == 1 and "more room" in (lab.dir / "import.log").read_text()
    assert count(node, "users") == 1
    agent, importing, answered = phone(lab), begin_many(node, 12000), 0
    while importing.poll() is None:
        answered += bool(sign_in(agent, "al", "x"))
    assert answered and importing.returncode == 0 and count(node, "users") == 12001
    sign_in(agent, "u11999", "p11999")
