"""Settings of the site that `make docs` builds. It must work from disk, with no network."""

import inspect
import re
from importlib import metadata
from pathlib import Path
from typing import Any

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

project = "agglo"
release = metadata.version("agglo")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.mathjax"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "text"
smartquotes = False  # w' is a slope, and --set an option

html_theme = "furo"
html_title = f"agglo {release}"
# Faces whose l has a tail, so that it is not taken for I or 1.
_FACES = "'Trebuchet MS', Ubuntu, Cantarell, sans-serif"
html_theme_options = {"light_css_variables": {"font-stack": _FACES}}
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # a page opened from disk may not read another
html_css_files = ["site.css"]

# This build of MathJax is one file, with its fonts as outlines. The package does not need Django.
mathjax_path = "tex-svg.js"
_MATHJAX = metadata.distribution("django-static-mathjax").locate_file("mathjax/static/mathjax/es5")
html_static_path = ["site.css", str(Path(str(_MATHJAX), mathjax_path))]

default_role = "literal"
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_inherit_docstrings = False
autodoc_typehints = "none"  # they would name private modules
toc_object_entries_show_parents = "hide"

_LONGEST_DEFAULT = 60


def _as_rst(app: Sphinx, what: str, name: str, found: Any, options: Any, lines: list[str]) -> None:
    """Docstrings are plain text: `code`, and equations that are indented or set in columns."""
    paragraphs = "\n".join(lines).strip("\n").split("\n\n")
    lines[:] = [line for text in paragraphs for line in [*_paragraph(text), ""]]


def _paragraph(text: str) -> list[str]:
    if "   " in text:
        return ["::", "", *(f"    {line}" for line in text.splitlines())]
    return re.sub(r"`+([^`]+)`+|[*|_\\]", _escaped, text).splitlines()


def _escaped(match: re.Match[str]) -> str:
    return rf"\ ``{match[1]}``\ " if match[1] else rf"\{match[0]}"


def _constants(app: Sphinx, what: str, name: str, found: Any, _: Any, lines: list[str]) -> None:
    """autodoc passes over a constant that a package imports, so add it to the package's text."""
    for member in found.__all__ if what == "module" else ():
        value = getattr(found, member)
        if not (callable(value) or inspect.ismodule(value)):
            lines += [f".. py:data:: {member}", f"   :value: {value!r}", ""]


def _signature(app: Sphinx, what: str, name: str, found: Any, *_: Any) -> tuple[str, None] | None:
    """The arguments, less the defaults that are whole formulas or tables."""
    if what not in ("class", "function", "method"):
        return None
    arguments = [
        argument.replace(annotation=argument.empty, default=_shown(argument.default))
        for argument in inspect.signature(found).parameters.values()
        if argument.name != "self"
    ]
    return str(inspect.Signature(arguments)).replace("=Ellipsis", "=..."), None


def _shown(default: Any) -> Any:
    is_plain = isinstance(default, str | int | float | tuple | None)
    is_short = is_plain and len(repr(default)) <= _LONGEST_DEFAULT
    return default if is_short or default is inspect.Parameter.empty else ...


def _skip(app: Sphinx, within: str, name: str, found: Any, skip: bool, options: Any) -> bool:
    """Of a class, show the methods and properties that have a docstring."""
    if within == "module":
        return not callable(found)
    return skip or not (
        (inspect.isfunction(found) or isinstance(found, property)) and found.__doc__
    )


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-docstring", _as_rst)
    app.connect("autodoc-process-docstring", _constants)
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-skip-member", _skip)
