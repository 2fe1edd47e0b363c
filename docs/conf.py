"""The manual as a site. From the project's root: `sphinx-build -W -c docs . build/site`."""

import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import mgbopt

project, release = "mgbopt", mgbopt.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["README.md", "docs/*"]
html_theme, html_title, html_show_copyright = "furo", f"mgbopt {release}", False
html_math_renderer = "mathml"
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role = "code"
autodoc_member_order, autodoc_typehints, napoleon_use_ivar = "bysource", "none", True
add_module_names, toc_object_entries_show_parents = True, "hide"


def add_contents(app: Any, name: str, source: list[str]) -> None:
    """The README's table of pages is the site's menu too, so that no page needs markup that only Sphinx reads."""
    if name == root_doc:
        pages = re.findall(r"\]\((docs/\w+)\.md\)", source[0].partition("## Manual")[2])
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join([*pages, "docs/reference"]) + "\n```\n"


def write_formula(writer: Any, node: Any) -> None:
    """As MathML, which a browser draws with no script and no network."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def add_front_page(app: Any, error: Exception | None) -> None:
    """A server looks for index.html."""
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    """Sphinx calls this."""
    from pygments.lexers.special import TextLexer

    app.add_lexer("csv", TextLexer)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_front_page)
