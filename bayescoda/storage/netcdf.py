"""One netCDF file for a fit, which ArviZ opens too."""

import hashlib
import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayescoda._version import __version__
from bayescoda.core import limits, progress
from bayescoda.core.errors import InputError
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.result import PointFit, record_of
from bayescoda.storage import fits, records
from bayescoda.storage.migrations import FORMAT, migrate
from bayescoda.storage.writing import write_files
from bayescoda.tasks.election import is_projection, saving as nights
from bayescoda.tasks.forecast import is_forecast, saving as forecasts
from bayescoda.tasks.matrix import is_ready_matrix, saving as matrices
from bayescoda.tasks.transfers import is_transfers

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

_OF_A_FIT = ("bayescoda", "posterior", "sample_stats")
_OF_JOBS = ("transfers", "projection", "forecast", "matrix")
_READ_BACK = (*_OF_A_FIT, *(f"backward_{group}" for group in _OF_A_FIT), *_OF_JOBS)
_COPIES_TO_SAVE = 10  # of the rows, with room to spare; past that, a Dask DataFrame's sample is saved
_LOG_LIKELIHOOD_VALUES = 1_000_000  # up to this it is stored too, so that ArviZ alone can run LOO


def _arrays(groups: Mapping[str, xr.Dataset]) -> dict[str, records.Arrays]:
    return {
        group: {str(name): variable.values for name, variable in groups[group].data_vars.items()}
        for group in _READ_BACK
        if group in groups
    }


def _digest(arrays: Mapping[str, records.Arrays]) -> str:
    """HDF5 would read a flipped bit in an array without complaint."""
    digest = hashlib.sha256()
    for group in arrays.values():
        for name, values in sorted(group.items()):
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(values, "u1" if name == "facts" else "<f8").data)
    return digest.hexdigest()


def _arviz_groups(posterior: "Posterior") -> dict[str, xr.Dataset]:
    from bayescoda.posterior import arviz_groups

    problem = posterior.problem
    run = posterior.run
    groups = arviz_groups.sampled_groups(problem, run)
    if posterior.design.held is not None:
        groups["observed_data"] = arviz_groups.observed_groups(problem)["observed_data"]
        small = len(posterior.transitions) * posterior.design.n_rows <= _LOG_LIKELIHOOD_VALUES
        if small and problem.likelihood.has_density:
            groups["log_likelihood"] = arviz_groups.log_likelihood_group(problem, run)
    return groups


def _own_group(facts: records.Facts, arrays: records.Arrays) -> xr.Dataset:
    arrays = arrays | {"facts": np.frombuffer(json.dumps(facts).encode(), np.uint8)}
    return xr.Dataset(
        {name: ([f"{name}_{k}" for k in range(values.ndim)], values) for name, values in arrays.items()}
    )


def _groups(fit: Any) -> dict[str, xr.Dataset]:
    if is_ready_matrix(fit):
        from bayescoda.tasks.matrix.result import matrix_of

        return {"matrix": _own_group(*matrices.matrix_record(matrix_of(fit)))}
    if is_forecast(fit):
        from bayescoda.tasks.forecast.result import outlook_of, sampled_fit

        groups = {} if sampled_fit(fit) is None else _groups(fit.fit)
        return groups | {"forecast": _own_group(*forecasts.outlook_record(outlook_of(fit)))}
    if is_projection(fit):
        from bayescoda.tasks.election.result import night_of

        return {"projection": _own_group(*nights.night_record(night_of(fit)))}
    if is_transfers(fit):
        from bayescoda.tasks.transfers.saving import transfers_record

        backward = {} if fit.backward is None else _groups(fit.backward)
        groups = {f"backward_{name}": group for name, group in backward.items() if name in _OF_A_FIT}
        return _groups(fit.forward) | groups | {"transfers": _own_group(*transfers_record(fit))}
    estimate = record_of(fit)
    room = max(limits.TABLE_BYTES, limits.memory() // _COPIES_TO_SAVE)
    if estimate.design.has_rows and estimate.design.row_bytes <= room:
        estimate = estimate.on_rows(estimate.design.fetched)
    if isinstance(estimate, PointEstimate):
        return {"bayescoda": _own_group(*fits.point_record(estimate))}
    return _arviz_groups(estimate) | {"bayescoda": _own_group(*fits.posterior_record(estimate))}


@progress.waiting("Saving")
def to_bytes(fit: Any) -> bytes:
    groups = _groups(fit)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "bayescoda_format": FORMAT,
        "bayescoda_version": __version__,
        "sha256": _digest(_arrays(groups)),
    }
    with tempfile.TemporaryDirectory() as folder:  # older releases of xarray cannot write a tree to memory
        tree.to_netcdf(Path(folder) / "fit.nc", engine="h5netcdf")
        return (Path(folder) / "fit.nc").read_bytes()


def save(fit: Any, path: Any) -> None:
    """Write a fit with its data, or any other result, to one netCDF file, atomically.

    Examples
    --------
    >>> bc.save(bc.scls(data=bc.examples.education(), y="father_*", x="mother_*"), "fit.nc")
    """
    write_files({path: to_bytes(fit)})


def _read(path: Path) -> tuple[int, dict[str, records.Arrays]]:
    with path.open("rb") as stream:
        if stream.read(4) != b"\x89HDF":
            raise InputError("is not a saved fit. Give the fit.nc that bc.save or --out wrote.")
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        if "bayescoda_format" not in tree.attrs:
            raise InputError("is a netCDF file, but not a fit that bayescoda saved.")
        if tree.attrs["bayescoda_format"] > FORMAT:
            raise InputError(
                f"has format {tree.attrs['bayescoda_format']}, from a newer bayescoda. This one reads up to "
                f"format {FORMAT}: upgrade it."
            )
        arrays = _arrays({name: node.to_dataset() for name, node in tree.children.items()})
        if _digest(arrays) != tree.attrs["sha256"]:
            raise ValueError("its checksum does not match")
        return int(tree.attrs["bayescoda_format"]), arrays


def _facts(stored_format: int, group: str, own: records.Arrays) -> records.Facts:
    return migrate(group, stored_format, json.loads(own.pop("facts").tobytes()), own)


def _fit(stored_format: int, arrays: Mapping[str, records.Arrays], prefix: str = "") -> Any:
    own = arrays[f"{prefix}bayescoda"]
    facts = _facts(stored_format, "bayescoda", own)
    if "bayes" not in facts:
        return PointFit(fits.point_from(facts, own))
    from bayescoda.bayes.result import BayesFit

    return BayesFit(
        fits.posterior_from(facts, own, arrays[f"{prefix}posterior"], arrays[f"{prefix}sample_stats"])
    )


def load(path: Any) -> Any:
    """Read a fit that ``save`` or ``--out`` wrote. Nothing in the file is executed.

    Returns
    -------
    BayesFit, PointFit, Transfers, Projection, Forecast or ReadyMatrix

    Examples
    --------
    >>> bc.save(bc.tflr(data=bc.examples.education(), y="father_*", x="mother_*"), "fit.nc")
    >>> bc.load("fit.nc").method
    'tflr'
    """
    source = Path(path).expanduser()
    try:
        stored_format, arrays = _read(source)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot read the file ({error.strerror}).") from None
    except Exception as error:  # a damaged file can fail anywhere inside HDF5, with any type
        raise InputError(f"{path}: is damaged ({error}). Restore it from a copy, or fit again.") from None
    if "matrix" in arrays:
        from bayescoda.tasks.matrix.result import ReadyMatrix

        own = arrays["matrix"]
        return ReadyMatrix(matrices.matrix_from(_facts(stored_format, "matrix", own), own))
    if "forecast" in arrays:
        from bayescoda.tasks.forecast.result import with_fit

        own = arrays["forecast"]
        outlook = forecasts.outlook_from(_facts(stored_format, "forecast", own), own)
        return with_fit(outlook, _fit(stored_format, arrays) if "bayescoda" in arrays else None)
    if "projection" in arrays:
        from bayescoda.tasks.election.result import Projection

        own = arrays["projection"]
        return Projection(nights.night_from(_facts(stored_format, "projection", own), own))
    fit = _fit(stored_format, arrays)
    if "transfers" not in arrays:
        return fit
    from bayescoda.tasks.transfers.saving import transfers_from

    backward = _fit(stored_format, arrays, "backward_") if "backward_bayescoda" in arrays else None
    own = arrays["transfers"]
    return transfers_from(_facts(stored_format, "transfers", own), own, fit, backward)
