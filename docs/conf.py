"""How Sphinx builds the manual's site: `make docs`. The pages are plain Markdown, so that GitHub shows them too."""

import re
import tomllib
from pathlib import Path

project = "nomaran"
release = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]["version"]

extensions = ["myst_nb", "sphinx_copybutton", "sphinx-mathjax-offline"]
exclude_patterns = ["**/.ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4  # the same anchors as on GitHub
nb_execution_mode = "off"  # the tests run the notebooks
smartquotes = False  # it would turn --set into a dash
highlight_language = "text"
copybutton_prompt_text = "$ "
copybutton_line_continuation_character = "\\"

html_theme = "furo"
html_title = f"nomaran {release}"
html_css_files = ["site.css"]
html_static_path = ["site.css"]
html_show_copyright = False
html_copy_source = False


def add_sidebar(_app, page, source):
    """Make the sidebar from the tables of index.md. Sphinx then warns of any page that they leave out."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        title = section.partition("\n")[0]
        listed = re.findall(r"(?m)^\| \[(.+?)\]\((.+?)\.(?:md|ipynb)\)", section)
        entries = "".join(f"{text} <{path}>\n" for text, path in listed)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{entries}```\n"


def setup(app):
    app.connect("source-read", add_sidebar)
