"""Keeping compiled functions on disk, so that a later process loads them without PyMC or PyTensor.

Numba's own cache would import the module of every function that was linked in. It also loads all
code into one engine, where two graphs compiled in different processes can clash by name.
"""

import hashlib
import json
import os
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import platformdirs

from bayescoda.model.kernels.fingerprint import cpu_features, fingerprint


@dataclass(frozen=True)
class Function:
    """A C function, with whatever must stay alive for its address to hold."""

    address: int
    owner: Any


def _path(name: str) -> Path:
    folder = os.environ.get("BAYESCODA_CACHE") or platformdirs.user_cache_dir("bayescoda")
    return Path(folder) / f"{name}-{fingerprint()}.bin"


def _machine() -> Any:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    reloc = (
        "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    )
    return target.create_target_machine(
        llvm.get_host_cpu_name(), cpu_features(), 3, reloc, "jitdefault", jit=True
    )


def _machine_code(compiled: Any, module: Any) -> bytes:
    """Numba keeps what it has generated, in a place that it does not promise to keep."""
    try:
        return compiled._library._get_compiled_object()  # noqa: SLF001
    except (AttributeError, ValueError, RuntimeError):
        return _machine().emit_object(module)


def store(name: str, compiled: Any) -> None:
    """Keep a Numba cfunc. If that fails, the only cost is compiling again."""
    source = compiled.inspect_llvm()
    if "numba.dynamic.globals" in source:  # it holds addresses of this process
        return
    module = llvm.parse_assembly(source)
    needs = [item.name for item in (*module.functions, *module.global_variables) if item.is_declaration]
    header = {"entry": compiled.native_name, "needs": [n for n in needs if not n.startswith("llvm.")]}
    content = json.dumps(header).encode() + b"\n" + _machine_code(compiled, module)
    path = _path(name)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder) / "draft"
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(path)


def load(name: str) -> Function | None:
    """The stored function, or None if it is absent or damaged."""
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    try:
        stored = _path(name).read_bytes()
    except OSError:
        return None
    if hashlib.sha256(stored[32:]).digest() != stored[:32]:
        return None
    line, code = stored[32:].split(b"\n", 1)
    header = json.loads(line)
    rtsys.initialize(cpu_target.target_context)  # registers Numba's allocator, which the code calls
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    if not all(map(llvm.address_of_symbol, header["needs"])):  # LLVM would abort the process
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Function(engine.get_function_address(header["entry"]), engine)
