"""One netCDF file for any result, which ArviZ opens too."""

import hashlib
import io
import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5netcdf
import numpy as np
import xarray as xr

from bayescoda._version import __version__
from bayescoda.core import limits, progress
from bayescoda.core.errors import InputError
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.result import PointFit, record_of
from bayescoda.storage import fits
from bayescoda.storage.kinds import FIT, KINDS, Packed, Result, kind_of
from bayescoda.storage.migrations import FORMAT, migrate
from bayescoda.storage.records import Arrays, Facts
from bayescoda.storage.writing import write_files

if TYPE_CHECKING:
    from bayescoda.bayes.result import BayesFit
    from bayescoda.posterior.record import Posterior

_BACKWARD = "backward_"  # the prefix of the groups of a job's second fit
_FIT_GROUPS = (FIT.group, "posterior", "sample_stats")
# The groups that ``load`` reads, in the order of the checksum. Any others are for ArviZ alone.
_READ_BACK = (
    *_FIT_GROUPS,
    *(_BACKWARD + group for group in _FIT_GROUPS),
    *(kind.group for kind in KINDS if kind is not FIT),
)
_COPIES_TO_SAVE = 10  # of the rows must fit in memory; otherwise a Dask DataFrame's sample is saved
_LOG_LIKELIHOOD_VALUES = 1_000_000  # up to this many are stored too, so that ArviZ alone can run LOO
_HDF5_SIGNATURE = b"\x89HDF"


def _arrays_to_read_back(groups: Mapping[str, xr.Dataset]) -> dict[str, Arrays]:
    return {
        group: {str(name): variable.values for name, variable in groups[group].data_vars.items()}
        for group in _READ_BACK
        if group in groups
    }


def _checksum(groups: Mapping[str, Arrays]) -> str:
    """Return a digest of the arrays, since HDF5 would read a flipped bit without complaint."""
    digest = hashlib.sha256()
    for arrays in groups.values():
        for name, values in sorted(arrays.items()):
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(values, "u1" if name == "facts" else "<f8").data)
    return digest.hexdigest()


def _dataset(facts: Facts, arrays: Arrays) -> xr.Dataset:
    """Return one of the package's own groups: the arrays, and the facts as the bytes of their JSON."""
    arrays = arrays | {"facts": np.frombuffer(json.dumps(facts).encode(), np.uint8)}
    return xr.Dataset(
        {name: ([f"{name}_{k}" for k in range(values.ndim)], values) for name, values in arrays.items()}
    )


def _arviz_groups(posterior: "Posterior") -> dict[str, xr.Dataset]:
    from bayescoda.posterior import arviz_groups

    problem = posterior.problem
    groups = arviz_groups.sampled_groups(problem, posterior.run)
    if posterior.design.held is not None:
        groups["observed_data"] = arviz_groups.observed_groups(problem)["observed_data"]
        is_small = len(posterior.transitions) * posterior.design.n_rows <= _LOG_LIKELIHOOD_VALUES
        if is_small and problem.likelihood.has_density:
            groups["log_likelihood"] = arviz_groups.log_likelihood_group(problem, posterior.run)
    return {name: _without_nulls(group) for name, group in groups.items()}


def _without_nulls(group: xr.Dataset) -> xr.Dataset:
    """Return a group whose labels HDF5 can hold. They are for ArviZ alone: the facts keep the true ones."""
    texts = {name: labels.values for name, labels in group.coords.items() if labels.dtype.kind in "UO"}
    return group.assign_coords({name: [each.replace("\0", " ") for each in texts[name]] for name in texts})


def _fit_groups(fit: Result) -> dict[str, xr.Dataset]:
    estimate = record_of(fit)
    room = max(limits.TABLE_BYTES, limits.memory() // _COPIES_TO_SAVE)
    if estimate.design.has_rows and estimate.design.row_bytes <= room:
        estimate = estimate.on_rows(estimate.design.fetched)
    if isinstance(estimate, PointEstimate):
        return {FIT.group: _dataset(*fits.point_record(estimate))}
    return _arviz_groups(estimate) | {FIT.group: _dataset(*fits.posterior_record(estimate))}


def _groups(result: Result) -> dict[str, xr.Dataset]:
    kind = kind_of(result)
    if kind is FIT:
        return _fit_groups(result)
    packed = kind.packer.pack(result)
    groups = {} if packed.fit is None else _fit_groups(packed.fit)
    if packed.backward is not None:
        backward = _fit_groups(packed.backward)
        groups |= {_BACKWARD + name: group for name, group in backward.items() if name in _FIT_GROUPS}
    return groups | {kind.group: _dataset(packed.facts, packed.arrays)}


@progress.waiting("Saving")
def to_bytes(result: Result) -> bytes:
    """Return the contents of a result's netCDF file."""
    groups = _groups(result)
    stream = io.BytesIO()  # never a file: HDF5 crashes the process if its disk fills up
    with h5netcdf.File(stream, "w") as file:  # older releases of xarray cannot write a tree to memory
        file.attrs["bayescoda_format"] = FORMAT
        file.attrs["bayescoda_version"] = __version__
        file.attrs["sha256"] = _checksum(_arrays_to_read_back(groups))
        for name, group in groups.items():
            group.dump_to_store(xr.backends.H5NetCDFStore(file.create_group(name), mode="w"))
    return stream.getvalue()


def save(fit: Result, path: str | PathLike[str]) -> None:
    """Write a fit with its data, or any other result, to one netCDF file, atomically.

    Examples
    --------
    >>> bc.save(bc.scls(data=bc.examples.education(), y="father_*", x="mother_*"), "fit.nc")
    """
    write_files({path: to_bytes(fit)})


class _SavedFile:
    """The checked contents of a saved file. Raises ``InputError`` if it is foreign, or too new."""

    def __init__(self, path: str | PathLike[str]) -> None:
        source = Path(path).expanduser()
        with source.open("rb") as stream:
            if stream.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
                raise InputError(f"{path}: is not a saved fit. Give the fit.nc that bc.save or --out wrote.")
        with xr.open_datatree(source, engine="h5netcdf") as tree:
            if "bayescoda_format" not in tree.attrs:
                raise InputError(f"{path}: is a netCDF file, but not a fit that bayescoda saved.")
            self.format = int(tree.attrs["bayescoda_format"])
            self.version = str(tree.attrs["bayescoda_version"])
            if self.format > FORMAT:
                raise InputError(
                    f"{path}: has format {self.format}, from a newer bayescoda. This one reads up to "
                    f"format {FORMAT}: upgrade it."
                )
            datasets = {name: node.to_dataset() for name, node in tree.children.items()}
            self.groups = _arrays_to_read_back(datasets)
            if _checksum(self.groups) != tree.attrs["sha256"]:
                raise ValueError("its checksum does not match")

    def _migrated(self, group: str, prefix: str = "") -> tuple[Facts, Arrays]:
        """Return the facts and arrays of one of the package's own groups, in the present format."""
        arrays = dict(self.groups[prefix + group])
        facts = json.loads(arrays.pop("facts").tobytes())
        facts.setdefault("versions", {"bayescoda": self.version})  # before format 4, no others were kept
        return migrate(group, self.format, facts, arrays), arrays

    def _bayes_fit(self, prefix: str = "") -> "BayesFit | None":
        """Return the posterior in the groups that have this prefix, if there are any."""
        if prefix + "posterior" not in self.groups:
            return None
        from bayescoda.bayes.result import BayesFit

        facts, arrays = self._migrated(FIT.group, prefix)
        draws = self.groups[prefix + "posterior"]
        statistics = self.groups[prefix + "sample_stats"]
        return BayesFit(fits.posterior_from(facts, arrays, draws, statistics))

    def result(self) -> Result:
        kind = next(kind for kind in KINDS if kind.group in self.groups)
        if kind is FIT:
            return self._bayes_fit() or PointFit(fits.point_from(*self._migrated(FIT.group)))
        facts, arrays = self._migrated(kind.group)
        return kind.packer.unpack(Packed(facts, arrays, self._bayes_fit(), self._bayes_fit(_BACKWARD)))


def load(path: str | PathLike[str]) -> Any:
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
    try:
        saved = _SavedFile(path)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot read the file ({error.strerror}).") from None
    except Exception as error:  # a damaged file can fail anywhere inside HDF5, with any type
        raise InputError(f"{path}: is damaged ({error}). Restore it from a copy, or fit again.") from None
    return saved.result()
