#!/usr/bin/python3
"""usage: manual.py VERSION SOURCE NAME.SECTION.md

Prints a manual page. In the template, @GENERATED@ stands for SOURCE: a page of the docs, or a
program, whose --help is taken.
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

OPTION = re.compile(r" +((?:-\w, )?--[\w-]+(?: [A-Z]\S*)?) +(.*)")
COMMAND = re.compile(r"  ([a-z-]+(?: [a-z-]+)?) [A-Z ]")


def escaped(text: str) -> str:
    text = text.replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq")
    text = re.sub(r"[^\0-~]", lambda found: rf"\[u{ord(found[0]):04X}]", text)
    return re.sub(r"(?m)^\.", r"\\&.", text)


def plain(text: str) -> str:
    """A link to another page of the docs keeps that page's name. A picture is left out."""
    text = re.sub(r"!\[[^]]*\]\([^)]+\)", "", text)
    text = re.sub(r"\[([^]]+)\]\(([\w-]+\.md)(?:#[^)]*)?\)", r"\1 (\2)", text)
    return re.sub(r"\[([^]]+)\]\([^)]+\)", r"\1", text)


def prose(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"\\fB\1\\fR", escaped(plain(text)))


def table(lines: list[str]) -> Iterator[str]:
    """An entry for each row: its first cell, its last, and those between by their headings."""
    headings, _, *rows = ([cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
                          for line in lines)
    for term, *between, meaning in rows:
        notes = [cell if cell == "required" else f"{heading.lower()}: {cell}"
                 for heading, cell in zip(headings[1:], between) if cell]
        yield ".TP"
        yield prose(f"{term} ({'; '.join(notes)})" if notes else term)
        yield prose(meaning) or r"\&"


def from_markdown(text: str) -> Iterator[str]:
    for found in re.finditer(r"(?ms)^```\w*\n(.*?)\n```|\S.*?(?=\n\n|\n?\Z)", text):
        block = found[0]
        if found[1]:
            yield from (".PP", ".RS 4", ".EX", escaped(found[1]), ".EE", ".RE")
        elif block.startswith("#"):
            marks, title = plain(block).replace("`", "").split(" ", 1)
            if marks != "#":
                yield ".SH " + escaped(title.upper()) if marks == "##" else ".SS " + escaped(title)
        elif block.startswith("|"):
            yield from table(block.splitlines())
        elif block.startswith("- "):
            for item in re.split(r"(?m)^- ", block)[1:]:
                yield from (r".IP \(bu 2", prose(" ".join(item.split())))
        else:
            yield from (".PP", prose(block))


def help_of(*command: str) -> list[list[str]]:
    """Its paragraphs, each as lines. The first is the usage."""
    text = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [block.splitlines() for block in text.removeprefix("usage: ").split("\n\n")]


def options(lines: list[str]) -> Iterator[str]:
    for line in lines:
        if found := OPTION.fullmatch(line):
            yield from (".TP", prose(f"`{found[1]}`"), prose(found[2]))
        elif line.startswith(" "):
            yield prose(line.strip())


def has_options(lines: list[str]) -> bool:
    return any(map(OPTION.fullmatch, lines))


def commands(program: str, lines: list[str]) -> Iterator[str]:
    for line in lines:
        if not (found := COMMAND.match(line)):
            sys.exit(f"manual.py: no command in {line!r}")
        [usage], *blocks = help_of(program, "help", *found[1].split())
        yield ".SS " + escaped(usage[usage.index(f" {found[1]}") + 1:])
        for block in blocks:
            yield from options(block) if has_options(block) else map(prose, block)


def from_program(program: str) -> Iterator[str]:
    usage, *blocks = help_of(program, "--help")
    listed = [block for block in blocks if block[0] == "Commands:"]
    yield ".SH SYNOPSIS"
    yield "\n.br\n".join(prose(re.sub(r"^\s*(\S+)", r"`\1`", line)) for line in usage)
    yield ".SH DESCRIPTION"
    for block in blocks:
        if block not in listed and not has_options(block):
            yield from (".PP", *(prose(line.strip()) for line in block))
    for block in filter(has_options, blocks):
        yield from (".SH OPTIONS", *options(block))
    for block in listed:
        yield from (".SH COMMANDS", *commands(program, block[1:]))


def main(version: str, source: Path, template: Path) -> None:
    name, section = template.stem.rsplit(".", 1)
    before, after = template.read_text("utf-8").split("@GENERATED@")
    generated = (from_markdown(source.read_text("utf-8")) if source.suffix == ".md"
                 else from_program(str(source.resolve())))
    page = "\n".join([f'.TH {escaped(name.upper())} {section} "" "sipweir {version}"', ".nh",
                      ".ad l", *from_markdown(before), *generated, *from_markdown(after)])
    print(re.sub(r"(?m)^(\.S[HS] .*)\n\.PP$", r"\1", page))


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))
