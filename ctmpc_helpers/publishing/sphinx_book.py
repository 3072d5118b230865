"""The book's Sphinx extension. `site_sources` writes the configuration that it reads."""

from typing import Any

from sphinx.application import Sphinx

from . import (
    sphinx_figures,
    sphinx_latex,
    sphinx_pages,
    sphinx_references,
)


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the directives, roles and transforms of the book."""
    app.add_config_value("ctmpc_values", {}, "env")  # glued text by key
    app.add_config_value("ctmpc_absent", {}, "env")  # titles of the pages that are left out
    app.add_config_value("ctmpc_figures", {}, "env")  # figure IDs by chapter, in order
    app.set_html_assets_policy("always")  # explorers bring mathematics that Sphinx cannot see
    app.add_css_file("book.css", priority=900)
    app.add_js_file("book.js")
    app.add_js_file("explorer.js", loading_method="defer")
    for module in (sphinx_figures, sphinx_latex, sphinx_pages, sphinx_references):
        module.register(app)
    return {}
