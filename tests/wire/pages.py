"""Reads Markdown pages as GitHub shows them: their examples, links, anchors and tables."""

import collections
import re
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt


def tokens_of(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def pages_in(top):
    return [top / "README.md", *sorted((top / "docs").rglob("*.md"))]


def examples_in(page):
    """(the line of its fence, its text) for each block of YAML."""
    return [(token.map[0] + 1, token.content) for token in tokens_of(page)
            if token.type == "fence" and token.info.lower().split()[:1] in (["yaml"], ["yml"])]


def attributes_in(page, *names):
    """The values of these attributes, in Markdown's own links and pictures and in HTML."""
    for token in (one for block in tokens_of(page) for one in [block, *(block.children or [])]):
        yield from (token.attrs[name] for name in names if name in token.attrs)
        if token.type.startswith("html"):
            yield from re.findall(rf"""\b(?:{"|".join(names)})=["']([^"']*)""", token.content)


def anchors_of(page):
    tokens, seen = tokens_of(page), collections.Counter()
    anchors = set(attributes_in(page, "id", "name"))
    for opening, inline in zip(tokens, tokens[1:]):
        if opening.type == "heading_open":
            title = "".join(part.content for part in inline.children
                            if part.type in ("text", "code_inline"))
            anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            anchors.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
            seen[anchor] += 1
    return anchors


def broken_links(top):
    """Those that lead to no file under `top`, or to no heading of it."""
    top, broken = top.resolve(), []
    anchors = {page: anchors_of(page) for page in pages_in(top)}
    for page in pages_in(top):
        for link in map(urlsplit, attributes_in(page, "href", "src")):
            if link.scheme or link.netloc:
                continue
            target = (page.parent / unquote(link.path)).resolve() if link.path else page
            if (not target.is_relative_to(top) or not target.exists()
                    or link.fragment and target.suffix == ".md"
                    and unquote(link.fragment) not in (anchors.get(target) or anchors_of(target))):
                broken.append(f"{page.relative_to(top)}: {link.geturl()}")
    return broken


def code_in_column(page, heading):
    """What stands in backticks under that heading, in every table."""
    tokens, headings, column = tokens_of(page), [], 0
    for opening, inline in zip(tokens, tokens[1:]):
        if opening.type == "table_open":
            headings = []
        elif opening.type == "tr_open":
            column = 0
        elif opening.type == "th_open":
            headings.append(inline.content)
        elif opening.type == "td_open":
            if headings[column] == heading:
                yield from (part.content for part in inline.children if part.type == "code_inline")
            column += 1
