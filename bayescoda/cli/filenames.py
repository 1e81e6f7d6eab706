"""The names of the files that the commands write. A result's view names its tables from among these."""

SAVED_FILE = "fit.nc"
REPORT_FILE = "report.html"
PREDICTIONS_FILE = "predictions.csv"
COMMAND_FILE = "command.sh"
PAPER_FILES = ("table.md", "table.tex", "methods.txt", "references.bib")

# What each command always writes, and the tables that one of its flags adds.
_ALWAYS = {
    "fit": ("coefficients.csv", SAVED_FILE, REPORT_FILE),
    "transfers": ("transfers.csv", "shares.csv", "units.csv", SAVED_FILE, REPORT_FILE),
    "project": ("summary.csv", "units.csv", "outliers.csv", SAVED_FILE, REPORT_FILE),
    "forecast": ("forecast.csv", "backtest.csv", SAVED_FILE, REPORT_FILE),
    "matrix": (SAVED_FILE,),
}
_BY_FLAG = {
    "yields": ("yields.csv",),
    "by": ("regions.csv",),
    "seats": ("seats.csv",),
    "matrix": ("coefficients.csv",),
    "non_voters": ("support.csv", "gaps.csv"),
}

#: Programs read these, so a run writes them under these very names.
FIXED_NAMES = frozenset[str]().union(*_BY_FLAG.values(), *_ALWAYS.values())
#: A paper's folder may well have files of its own with these names, so ours give way.
OTHER_NAMES = ("intervals.csv", *PAPER_FILES, COMMAND_FILE)


def fixed_names(command: str, **flags: bool) -> list[str]:
    """Return those of ``FIXED_NAMES`` that a command writes. ``flags`` says which were given."""
    return [*_ALWAYS[command], *(name for flag in flags if flags[flag] for name in _BY_FLAG[flag])]
