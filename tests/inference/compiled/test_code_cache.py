"""Compilation happens once, in fresh processes too, and cached code is never stale."""

import ast
import ctypes
import os
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path
from types import CodeType, SimpleNamespace

import numpy as np
import pytensor
import pytest

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.inference.compiled import c_density, code_cache
from bayescoda.model import graph
from bayescoda.model.kernels import fingerprint
from bayescoda.model.kernels.fingerprint import Structure
from bayescoda.model.likelihoods import LIKELIHOODS
from bayescoda.model.likelihoods.base import CORRECTION
from tests.model.test_density import FAMILIES, TWO, X, Y, Z, first_rows

FIT = """
import sys, bayescoda as bc
fit = bc.fit(data=bc.examples.simulate(sys.argv[1], int(sys.argv[2])), y="y*", x="x*", random_seed=1)
print(fit.diagnostics.ok, "pymc" in sys.modules)
"""


def fit_afresh(cache, *arguments, program=FIT):
    environment = os.environ | {"BAYESCODA_CACHE": str(cache)}
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_other_data_and_sizes_compile_nothing(tmp_path):
    first, second = fit_afresh(tmp_path, "B3", "30"), fit_afresh(tmp_path, "B10", "70")
    assert "compiling the Dirichlet model" in first.stderr and first.stdout == "True True\n"
    assert "compiling" not in second.stderr and second.stdout == "True False\n"


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert fit_afresh(tmp_path / "file" / "cache", "B3", "30").stdout == "True True\n"


DRAWS = """
import hashlib, bayescoda as bc
from bayescoda.point.result import record_of
table = bc.examples.education(60).assign(group=list("abcd") * 15)
for options in [{}, {"likelihood": "robust"}, {"vary_by": "group"}]:
    fit = bc.fit(data=table, y="father_*", x="mother_*", **options, random_seed=1)
    print(hashlib.sha256(record_of(fit).run.posterior["B"].tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_in_the_process_that_compiles(tmp_path):
    cold, warm = (fit_afresh(tmp_path, program=DRAWS) for _ in range(2))
    assert cold.stderr.count("compiling") == 3 and "compiling" not in warm.stderr
    assert len(set(cold.stdout.split())) == 3 and cold.stdout == warm.stdout


@pytest.fixture(scope="module")
def compiled():
    return c_density._compile_copy()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESCODA_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def copies(function):
    """Whether the machine code of ``compiled`` runs at this function's address."""
    point = np.array([1.0, 2.0])
    stored = np.zeros(2)
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_uint64] * 2, *[ctypes.c_void_p] * 3)
    signature(function.address)(2, 2, point.ctypes.data, stored.ctypes.data, None)
    return (stored == point).all()


def test_damaged_code_is_never_loaded(compiled, cache):
    code_cache.store("copy", code_cache.object_file(compiled))
    stored = code_cache._path("copy").read_bytes()
    for content, loads in [(stored, True), (stored[:-1] + b"?", False), (b"", False)]:
        code_cache._path("copy").write_bytes(content)
        assert (code_cache.load("copy") is not None) == loads


# The lock.

HOLD = (
    "import sys, filelock; lock = filelock.FileLock(sys.argv[1]); lock.acquire(); print(flush=True); input()"
)


@pytest.fixture
def holder(cache):
    """Another process, which holds the lock as if it were compiling."""
    cache.mkdir()
    command = [sys.executable, "-c", HOLD, code_cache._path("copy").with_suffix(".lock")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        yield process
        process.kill()


@pytest.mark.parametrize("finishes", [True, False])
def test_a_second_process_waits_and_compiles_only_if_the_first_was_killed(finishes, holder, compiled):
    built = []
    found = []

    def build():
        built.append(True)
        return compiled

    second = threading.Thread(target=lambda: found.append(code_cache.load_or_compile("copy", build)))
    second.start()
    second.join(0.5)
    assert second.is_alive() and not built
    if finishes:
        code_cache.store("copy", code_cache.object_file(compiled))
    holder.kill()
    second.join(60)
    assert found and len(built) == (not finishes) and code_cache.load("copy")


def test_a_process_that_never_lets_go_only_costs_time(holder, compiled, monkeypatch):
    monkeypatch.setattr(code_cache, "_LONGEST_WAIT", 0.1)
    assert copies(code_cache.load_or_compile("copy", lambda: compiled))


def test_a_read_only_cache_is_still_read(compiled, cache):
    code_cache.store("copy", code_cache.object_file(compiled))
    cache.chmod(0o500)
    try:
        assert code_cache.load_or_compile("copy", lambda: pytest.fail("It was compiled"))
        assert copies(code_cache.load_or_compile("other", lambda: compiled))
    finally:
        cache.chmod(0o700)


def test_a_lock_that_cannot_be_made_only_costs_time(compiled, cache):
    cache.touch()
    assert copies(code_cache.load_or_compile("copy", lambda: compiled))


# The key.


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of the folders that hold the key's sources, which the key is then taken from."""
    for folder in ("model", "inference"):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(fingerprint.PACKAGE / folder, tmp_path / "package" / folder, ignore=ignore)
    monkeypatch.setattr(fingerprint, "PACKAGE", tmp_path / "package")
    return tmp_path / "package"


@pytest.mark.parametrize(
    ("file", "counts"),
    [
        ("model/kernels/tilts.py", True),
        ("model/kernels/new.py", True),
        ("model/graph.py", True),
        ("model/prior/compiled.py", True),
        ("model/likelihoods/dirichlet.py", True),
        ("inference/compiled/c_density.py", True),
        ("inference/nuts.py", False),
        ("model/problem.py", False),
        ("model/reference.py", False),
    ],
)
def test_only_an_edit_to_what_is_compiled_changes_the_key(file, counts, package, monkeypatch):
    before = fingerprint.fingerprint.__wrapped__()
    with (package / file).open("a") as source:
        source.write("x = 1\n")
    monkeypatch.setattr(fingerprint, "_SOURCE_AT_IMPORT", fingerprint.source_digest())  # as in a new process
    assert (fingerprint.fingerprint.__wrapped__() != before) == counts


def test_a_process_that_outlives_an_edit_stores_nothing(package, compiled, cache):
    (package / "model/kernels/new.py").touch()
    code_cache.store("copy", code_cache.object_file(compiled))
    assert code_cache.load("copy") is None


def test_the_layout_of_the_data_is_in_the_key(monkeypatch):
    names = []
    monkeypatch.setattr(c_density, "_obtain", lambda name, _: names.append(name))
    problem = bc.Model(y=Y, x=X)._problem
    data = problem.data
    weights = data["weights"]
    changes = [
        {"data": data},
        {"data": dict(reversed(data.items()))},
        {"data": data | {"weights": weights.astype(np.int64)}},
        {"data": data | {"weights": weights[None]}},
        {"data": {name.replace("weights", "masses"): values for name, values in data.items()}},
        {"sizes": [*problem.sizes, 1]},
    ]
    for change in [*changes, {"data": data | {"weights": 2 * weights[:5]}}]:
        changed = replace(problem)
        vars(changed).update(change)
        c_density.density(changed)
    names = [name for name in names if name != "copy"]
    assert len(set(names)) == len(changes) and names[-1] == names[0]  # values and sizes are not in it


def keyed_sources():
    paths = [path for pattern in fingerprint.SOURCES for path in fingerprint.PACKAGE.glob(pattern)]
    return {path: path.read_text() for path in paths}


def test_every_pattern_of_the_key_finds_a_file():
    assert all(any(fingerprint.PACKAGE.glob(pattern)) for pattern in fingerprint.SOURCES)


def graph_inputs():
    """What ``model_of`` takes, for every likelihood and mean, and for the other branches of the graph."""
    means = [{"x": TWO}, {"covariates": Z}, {"yields": True, "prior": "learned"}]
    for family in LIKELIHOODS:
        for mean in means:
            given = {"y": Y, "x": X, "likelihood": family} | FAMILIES.get(family, {}) | mean
            problem = bc.Model(**first_rows(given, 60), checks=False)._problem
            if family == "dirichlet" and "x" in mean:
                correction = dict(zip(CORRECTION, (np.ones(1), np.ones(1), np.eye(1)), strict=True))
                problem = replace(problem, pinned=True, tuning={**problem.tuning, **correction})
            data = {name: pytensor.shared(values) for name, values in problem.data.items()}
            yield Structure.of(problem), data, problem.coords


@pytest.fixture(scope="module")
def graph_code():
    """The files of the package whose code runs while graphs are built, and the names which that code uses."""
    ran = set()
    with quiet():
        every = list(graph_inputs())
    previous = sys.gettrace()
    sys.settrace(lambda frame, *_: ran.add(frame.f_code))
    try:
        for inputs in every:
            graph.model_of(*inputs).logp()
    finally:
        sys.settrace(previous)
    ours = [code for code in ran if code.co_filename.startswith(str(fingerprint.PACKAGE) + os.sep)]
    ours = [code for code in ours if code.co_name != "<module>"]
    files = {Path(code.co_filename) for code in ours}
    return SimpleNamespace(files=files, names={name for code in ours for name in code.co_names})


def names_in(node):
    """Every variable and attribute that a piece of source mentions."""
    found = [getattr(each, "id", None) or getattr(each, "attr", None) for each in ast.walk(node)]
    return set(filter(None, found))


def globals_of(code):
    """The names other than local variables that some code uses, in its inner functions too."""
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return set(code.co_names).union(*map(globals_of, inner))


def unkeyed_imports(tree, keyed):
    """The names that a file imports from the package's unkeyed files."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (
                each.asname or "bayescoda" for each in node.names if each.name.startswith("bayescoda")
            )
        elif isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("bayescoda")):
            module = fingerprint.PACKAGE.parent.joinpath(*(node.module or "").split("."))
            for each in node.names:
                homes = [module / f"{each.name}.py", module.with_suffix(".py"), module / "__init__.py"]
                if not any(home in keyed for home in homes):
                    yield each.asname or each.name


def taken_from_unkeyed(sources, graph_names):
    """The names from unkeyed files that reach a graph or a kernel, as they are or through a constant."""
    trees = {path: ast.parse(text) for path, text in sources.items()}
    outside = {name for tree in trees.values() for name in unkeyed_imports(tree, sources)}
    outside -= {"Array"}  # a type
    derived = []  # the names that are given values at import, and the names that those values come from
    used = set(graph_names)
    for path, tree in trees.items():
        classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
        for node in (node for scope in (tree, *classes) for node in scope.body):
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                derived.append((names_in(node) - names_in(node.value), names_in(node.value)))
            elif isinstance(node, ast.FunctionDef):
                defaults = filter(None, node.args.defaults + node.args.kw_defaults)
                derived.append(({node.name}, set().union(*map(names_in, defaults))))
        if path.parent.name == "kernels" and path.stem not in ("__init__", "fingerprint"):
            used |= globals_of(compile(tree, path, "exec"))  # Numba compiles these, and runs none
    while more := {name for names, origins in derived if origins & outside for name in names} - outside:
        outside |= more
    return outside & used


def test_nothing_that_is_compiled_comes_from_an_unkeyed_file(graph_code):
    sources = keyed_sources()
    assert graph_code.files <= set(sources) and fingerprint.PACKAGE / "model/pinning.py" in graph_code.files
    assert taken_from_unkeyed(sources, graph_code.names) == set()


@pytest.mark.parametrize(
    ("file", "line", "found"),
    [
        ("prior/compiled.py", "from bayescoda.core.limits import FLOOR", "FLOOR"),
        ("prior/compiled.py", "from bayescoda.core import limits; FLOOR = limits.MEDIAN / 2", "FLOOR"),
        ("kernels/tilts.py", "from bayescoda.core.limits import ROWS as _BLOCK", "_BLOCK"),
        ("kernels/__init__.py", "from bayescoda.model.coordinates import BEND", "BEND"),
    ],
)
def test_that_check_finds_a_constant_from_elsewhere(file, line, found, graph_code):
    sources = keyed_sources()
    sources[fingerprint.PACKAGE / "model" / file] += line
    assert found in taken_from_unkeyed(sources, graph_code.names)
