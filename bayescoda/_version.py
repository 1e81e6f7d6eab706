"""Our version, and those of the libraries that a result depends on."""

from functools import cache

__version__ = "0.3.0"


@cache
def versions() -> dict[str, str]:
    from importlib.metadata import version
    from platform import python_version

    libraries = ("numpy", "scipy", "pandas", "quadprog", "pymc", "nutpie", "arviz")
    return {"bayescoda": __version__, "python": python_version()} | {
        name: version(name) for name in libraries
    }
