"""MkDocs' hook that takes the site's contents from the manual's first page."""

import re
from pathlib import Path
from typing import Any


def on_config(config: Any) -> None:
    folder = Path(config.docs_dir)
    _, *parts = re.split(r"(?m)^## (.*)", (folder / "README.md").read_text("utf-8"))
    groups = {
        heading: [{title: page} for title, page in re.findall(r"(?m)^\| \[(.*?)\]\((.*?)\)", table)]
        for heading, table in zip(parts[::2], parts[1::2], strict=True)
    }
    modules = sorted(folder.glob("reference/adjointfem*.md"), key=lambda page: page.stem)
    groups["Reference"] += [{page.stem: f"reference/{page.name}"} for page in modules]
    config.nav = [{"Contents": "README.md"}, *({name: pages} for name, pages in groups.items())]
