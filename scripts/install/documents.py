#!/usr/bin/python3
"""usage: documents.py FOLDER

Mends the installed README and docs: a link to a file that is only in the source becomes words that
name it. `meson install` runs it, and a relative FOLDER counts from the prefix.
"""

import os
import re
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

# Code comes first, so that what looks like a link inside it is passed over.
CODE_OR_LINK = re.compile(r"(?ms)^ *```.*?^ *```|`[^`\n]*`"
                          r"|!?\[(?P<words>[^][]*)\]\((?P<target>[^)\s]+)(?: +\"[^\"]*\")?\)")


def mended(page: Path, top: Path) -> str:
    def replacement(found: re.Match[str]) -> str:
        link = urlsplit(found["target"] or "")
        target = (page.parent / unquote(link.path)).resolve()
        if link.scheme or not link.path or (target.is_relative_to(top) and target.exists()):
            return found[0]
        name = os.path.relpath(target, top)
        if found["words"].strip("`/") == name:
            return f"`{name}` (in the source)"
        return f"{found['words']} (`{name}` in the source)"

    return CODE_OR_LINK.sub(replacement, page.read_text("utf-8"))


def main(top: Path) -> None:
    for page in top.rglob("*.md"):
        page.write_text(mended(page, top), "utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(os.environ.get("MESON_INSTALL_DESTDIR_PREFIX", ""), sys.argv[1]).resolve())
