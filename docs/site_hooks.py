"""Makes MkDocs show the pages as a repository browser does."""

import re


def on_page_content(html: str, **_: object) -> str:
    """A bar in a table's cell must be escaped, and inside code MkDocs would show the backslash."""
    return re.sub(r"<td.*?</td>", lambda cell: cell[0].replace(r"\|", "|"), html, flags=re.DOTALL)
