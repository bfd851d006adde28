"""MkDocs hooks that add the pages which are not in docs/: the README, the two references, and linked source files."""

import posixpath
import re
import runpy
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parents[2]
REFERENCE = runpy.run_path(str(Path(__file__).with_name("reference.py")))
PAGES_AT_THE_TOP = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
"""The site's page for each Markdown file at the top of the repository."""
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")
"""The path in a Markdown link to a file of the repository."""


def on_config(config):
    """Add the two references to the navigation."""
    config.nav = [
        *config.nav,
        {"Commands": [{title: path} for path, (title, _) in REFERENCE["command_pages"]().items()]},
        {"Python": [{title: path} for path, (title, _) in REFERENCE["python_pages"]().items()]},
    ]


def on_files(files, config):
    """Add the generated pages, and one for each source file that a page links to."""
    pages = {path: text for path, (_, text) in (REFERENCE["command_pages"]() | REFERENCE["python_pages"]()).items()}
    pages |= {page: (ROOT / name).read_text() for name, page in PAGES_AT_THE_TOP.items()}
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))

    linked = {
        _path_in_repository(file.src_uri, target)
        for file in files.documentation_pages()
        for target in LINK.findall(file.content_string)
    }
    for path in sorted(linked):
        if _page_for(path).startswith("source/"):
            listing = _listing(path)
            files.append(File.generated(config, _page_for(path), content=listing, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown, page, config, files):
    """Turn links that work in the repository into links that work on the site. A broken one stays broken."""
    if "/" in page.file.src_uri:
        return markdown
    return LINK.sub(lambda link: _page_for(_path_in_repository(page.file.src_uri, link[0])), markdown)


def _path_in_repository(page, target):
    """Return the path, from the top of the repository, of the file that a link on a page points to."""
    folder = "" if page in PAGES_AT_THE_TOP.values() else "docs"
    return posixpath.normpath(posixpath.join(folder, target))


def _page_for(path):
    """Return the site's path for a file of the repository."""
    if path in PAGES_AT_THE_TOP:
        return PAGES_AT_THE_TOP[path]
    if (ROOT / path).is_file() and not path.endswith((".md", ".png", ".gif")):
        return f"source/{path.lstrip('.')}.md"
    return path.removeprefix("docs/")


def _listing(path):
    """Return a page that shows a source file. The search leaves it out."""
    language = Path(path).suffix.lstrip(".")
    return f"---\nsearch: {{exclude: true}}\n---\n# `{path}`\n\n`````{language}\n{(ROOT / path).read_text()}`````\n"
