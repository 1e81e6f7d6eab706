"""The table and the methods paragraph that every result offers.

Results lie below ``display``, which writes both. So they call it by name, as ``storage.kinds`` names a view.
"""

from collections.abc import Mapping
from os import PathLike
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal

from bayescoda.core.notes import Judged

if TYPE_CHECKING:
    from bayescoda.display.paper.methods import Methods

TableFormat = Literal["dataframe", "markdown", "latex", "html", "xlsx"]


class Publishable(Judged):
    """The base of every result that has estimates to publish."""

    def to_table(
        self,
        format: TableFormat | None = None,
        *,
        path: str | PathLike[str] | None = None,
        ci_prob: float = 0.95,
        percent: bool = False,
        labels: Mapping[str, str] | None = None,
    ) -> Any:
        """The estimates and their intervals as a journal prints them, with notes beneath.

        The arguments are those of ``bc.to_table``, which also sets several results side by side.
        """
        to_table = resolve_name("bayescoda.display.paper.tables:to_table")
        return to_table(self, format, path=path, ci_prob=ci_prob, percent=percent, labels=labels)

    def methods(self) -> "Methods":
        """A paragraph on how this very result was made, followed by the BibTeX of what it cites.

        It is a string. Its ``paragraph`` and ``bibtex`` are the two halves, and its ``latex`` is the
        paragraph with ``\\citep`` commands.
        """
        methods: Methods = resolve_name("bayescoda.display.fit_view:view_for_paper")(self).methods()
        return methods
