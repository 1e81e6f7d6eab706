"""Keeping compiled functions on disk, so that a later process loads them without PyMC or PyTensor.

Numba's own cache would import the module of every function that was linked in. It also loads all
code into one engine, where two graphs compiled in different processes can clash by name.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import llvmlite.binding as llvm
import platformdirs

from bayescoda.core import progress
from bayescoda.core.errors import InputError
from bayescoda.core.process import without_collecting
from bayescoda.model.kernels.fingerprint import cpu_features, fingerprint, is_source_unchanged

if TYPE_CHECKING:
    from numba.core.ccallback import CFunc

# A file holds a SHA-256 digest of the rest, one line of JSON, and then the object code.
_DIGEST_BYTES = 32
# In seconds. A compilation takes up to a minute, so a process that holds a lock this long is suspended.
_LONGEST_WAIT = 300


@dataclass(frozen=True)
class Function:
    """A C function, with whatever must stay alive for its address to hold."""

    address: int
    owner: object


def load_or_compile(name: str, build: Callable[[], "CFunc"]) -> Function:
    """Return the function stored under this name, building and storing it if there is none.

    Of several processes that want the same function, one builds it, and the others wait and load it.
    The one that builds it runs the stored code too. At Numba's own address the function would call the
    copies of the kernels that were compiled first, which round differently, so a seed would give other draws.
    """
    if function := load(name):
        return function
    with progress.waiting("Compiling"), _locked(name):
        if function := load(name):
            return function
        try:
            with without_collecting():
                compiled = build()
        except OSError as error:  # PyTensor writes each function's source to the temporary folder
            raise InputError(
                f"The model could not be compiled ({error}). Make room in the temporary folder, or set "
                "TMPDIR to another."
            ) from error
        content = object_file(compiled)
        if content is None:
            return Function(compiled.address, compiled)
        store(name, content)
    return _linked(content) or Function(compiled.address, compiled)


def _path(name: str) -> Path:
    folder = os.environ.get("BAYESCODA_CACHE") or platformdirs.user_cache_dir("bayescoda")
    return Path(folder) / f"{name}-{fingerprint()}.bin"


def _make_folder(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)  # its files are run, so keep others out


@contextmanager
def _locked(name: str) -> Iterator[None]:
    """Hold the lock on one function's file. The operating system releases it if the process is killed.

    The lock only saves work, so go on without it if the folder cannot be written or locked, or the wait is
    too long.
    """
    from filelock import FileLock

    path = _path(name).with_suffix(".lock")
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # filelock's Timeout is an OSError
            _make_folder(path)
            if os.access(path.parent, os.W_OK):  # on Windows, filelock would wait out a refusal
                stack.enter_context(FileLock(path, timeout=_LONGEST_WAIT))
        yield


def _machine() -> llvm.TargetMachine:
    """Return LLVM's description of this processor, with the settings that Numba gives it."""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    if target.name.startswith("x86"):
        relocation = "static"
    elif target.name.startswith("ppc"):
        relocation = "pic"
    else:
        relocation = "default"
    return target.create_target_machine(
        llvm.get_host_cpu_name(), cpu_features(), opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _machine_code(compiled: "CFunc", module: llvm.ModuleRef) -> bytes:
    """Return the object code that Numba has generated, or generate it again if Numba has moved it."""
    try:
        return compiled._library._get_compiled_object()  # noqa: SLF001
    except (AttributeError, ValueError, RuntimeError):
        return _machine().emit_object(module)


def object_file(compiled: "CFunc") -> bytes | None:
    """Return a Numba cfunc's header and object code, or None if it holds addresses of this process."""
    source = compiled.inspect_llvm()
    if "numba.dynamic.globals" in source:
        return None
    module = llvm.parse_assembly(source)
    external = [item.name for item in (*module.functions, *module.global_variables) if item.is_declaration]
    needs = [symbol for symbol in external if not symbol.startswith("llvm.")]
    header = {"entry": compiled.native_name, "needs": needs}
    return json.dumps(header).encode() + b"\n" + _machine_code(compiled, module)


def store(name: str, content: bytes) -> None:
    """Keep an ``object_file``. If that fails, the only cost is compiling again."""
    if not is_source_unchanged():
        return
    path = _path(name)
    with suppress(OSError):
        _make_folder(path)
        draft = path.with_suffix(".draft")  # if two processes mix their writes, the digest shows it
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(path)


def load(name: str) -> Function | None:
    """Return the stored function, or None if it is absent or damaged."""
    try:
        stored = _path(name).read_bytes()
    except OSError:
        return None
    content = stored[_DIGEST_BYTES:]
    if hashlib.sha256(content).digest() != stored[:_DIGEST_BYTES]:
        return None
    return _linked(content)


def _linked(content: bytes) -> Function | None:
    """Load an ``object_file`` into an engine of its own. Return None if a symbol that it needs is absent."""
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    line, code = content.split(b"\n", 1)
    header = json.loads(line)
    rtsys.initialize(cpu_target.target_context)  # registers Numba's allocator, which the code calls
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    if not all(map(llvm.address_of_symbol, header["needs"])):  # LLVM would abort the process
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Function(engine.get_function_address(header["entry"]), engine)
