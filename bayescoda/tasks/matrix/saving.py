"""A ready matrix as plain facts and arrays, and back."""

from bayescoda.data.design import Block, Layout
from bayescoda.storage.records import Arrays, Facts, notes_facts, notes_from, present
from bayescoda.tasks.matrix.record import Matrix


def matrix_record(matrix: Matrix) -> tuple[Facts, Arrays]:
    """Return all that a ready matrix is made of."""
    facts = {
        "x": matrix.layout.row_names,
        "y": matrix.layout.response.parts,
        "yields_from": matrix.yields_from,
        "of_cases": bool(matrix.of_cases),
        "notes": notes_facts(matrix.notes),
        "may_be_amounts": matrix.may_be_amounts,
    }
    return facts, present({"b": matrix.b, "sizes": matrix.sizes, "log_yields": matrix.log_yields})


def matrix_from(facts: Facts, arrays: Arrays) -> Matrix:
    """Rebuild the record that ``matrix_record`` described."""
    return Matrix(
        layout=Layout(Block("y", tuple(facts["y"])), (Block("x", tuple(facts["x"])),)),
        b=arrays["b"],
        sizes=arrays.get("sizes"),
        log_yields=arrays.get("log_yields"),
        yields_from=facts["yields_from"],
        of_cases=facts["of_cases"],
        notes=notes_from(facts["notes"]),
        may_be_amounts=facts["may_be_amounts"],
    )
