"""How a result prints itself, as plain text and in a notebook."""

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 40  # of a table; past these, its middle is left out
_MOST_COLUMNS = 20


class Printed:
    """The base of what prints as paragraphs and tables. It takes both of its forms from ``_printed``."""

    def _printed(self) -> "Iterable[str | pd.DataFrame]":
        """Return a heading, and then the other paragraphs and the tables. By default, the lines of str."""
        return str(self).splitlines()

    def __repr__(self) -> str:
        return "\n".join(
            each if isinstance(each, str) else each.to_string(max_rows=_MOST_ROWS, max_cols=_MOST_COLUMNS)
            for each in self._printed()
        )

    def _repr_html_(self) -> str:
        heading, *rest = self._printed()
        blocks = [f"<p><strong>{escape(str(heading))}</strong></p>"]
        for each in rest:
            if isinstance(each, str):
                blocks.append(f"<p>{escape(each)}</p>")
            else:
                blocks.append(each.to_html(max_rows=_MOST_ROWS, max_cols=_MOST_COLUMNS, border=0))
        return without_mathematics("".join(blocks))


def without_mathematics(html: str) -> str:
    """Wrap HTML so that a notebook does not read the dollar signs in a label as a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
