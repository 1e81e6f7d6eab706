"""A ready matrix as plain facts and arrays, and back."""

from bayescoda.data.design import Block, Layout
from bayescoda.storage.records import Arrays, Facts, notes_facts, notes_from
from bayescoda.tasks.matrix.record import Matrix


def matrix_record(matrix: Matrix) -> tuple[Facts, Arrays]:
    facts: Facts = {"x": matrix.layout.row_names, "y": matrix.layout.response.parts}
    facts |= {
        "yields_from": matrix.yields_from,
        "of_cases": bool(matrix.of_cases),
        "notes": notes_facts(matrix.notes),
    }
    facts["may_be_amounts"] = matrix.may_be_amounts
    arrays = {"b": matrix.b, "sizes": matrix.sizes, "log_yields": matrix.log_yields}
    return facts, {name: values for name, values in arrays.items() if values is not None}


def matrix_from(facts: Facts, arrays: Arrays) -> Matrix:
    layout = Layout(Block("y", tuple(facts["y"])), (Block("x", tuple(facts["x"])),))
    sizes = arrays.get("sizes")
    log_yields = arrays.get("log_yields")
    return Matrix(
        layout,
        arrays["b"],
        sizes,
        log_yields,
        facts["yields_from"],
        facts["of_cases"],
        notes_from(facts["notes"]),
        facts["may_be_amounts"],
    )
