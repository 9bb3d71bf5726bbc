"""Adjusts the pages for the MkDocs site."""

import re

from mkdocs.structure.pages import Page

# The verdicts under results/ have long headings, which would outrank the manual in most searches.
_RESULTS_SEARCH_WEIGHT = 0.01


def on_page_content(html: str, page: Page, **_: object) -> str:
    if page.file.src_uri.startswith("results/"):
        page.meta["search"] = {"boost": _RESULTS_SEARCH_WEIGHT}
    # A bar in a table's cell must be escaped, and inside code MkDocs would show the backslash.
    return re.sub(r"<td.*?</td>", lambda cell: cell[0].replace(r"\|", "|"), html, flags=re.DOTALL)
