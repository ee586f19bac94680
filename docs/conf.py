"""The manual as a site: python -m sphinx -W docs build/site

The README is its first page, and the README's list of pages is its table of contents.
"""

import re
from pathlib import Path

from sphinx.application import Sphinx

import pp_wdro

project = "pp_wdro"
release = pp_wdro.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"pp_wdro {release}"
html_show_copyright = False
html_copy_source = False
smartquotes = False  # It would join the two hyphens of a flag into a dash.
myst_heading_anchors = 3
myst_enable_extensions = ["html_image"]
default_role = "code"
autodoc_default_options = {"members": True, "exclude-members": "__init__, __new__"}
autodoc_typehints = "none"
autodoc_class_signature = "separated"
# The usual styles garble an entry that describes several names at once.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
toc_object_entries_show_parents = "hide"


def contents(readme: str) -> str:
    """A table of contents for each heading under "Manual"."""
    trees = []
    for section in readme.partition("\n## Manual\n")[2].split("\n### ")[1:]:
        caption = section.splitlines()[0]
        pages = re.findall(r"\]\(docs/([\w-]+)\.md\)", section)
        if "api" in pages:
            pages.insert(pages.index("api") + 1, "reference")
        trees.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]))
    return "\n\n".join(trees)


def readme_as_index(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "index":
        return
    path = Path(app.srcdir).parent / "README.md"
    app.env.note_dependency(path)
    readme = path.read_text(encoding="utf-8")
    from_docs = re.sub(r"\]\((?!https?:|#)", "](../", readme)
    from_docs = from_docs.replace("](../docs/", "](").replace('src="docs/', 'src="')
    source[0] = f"{from_docs}\n{contents(readme)}\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", readme_as_index)
