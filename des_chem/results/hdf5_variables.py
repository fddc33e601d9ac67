"""Thousands of netCDF-4 variables, written and read through HDF5's own calls.

In HDF5 a variable lists its dimensions, and each dimension lists its variables. h5netcdf rewrites the
second list for every variable that it adds, and spends milliseconds on each. Here it is written once.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5o, h5p, h5r, h5s, h5t

from des_chem.results.labels import Variable

_TEXT = h5py.string_dtype()
_PYTHON_TEXT = h5t.py_create(_TEXT)
_BACK_REFERENCE = np.dtype([("dataset", h5py.ref_dtype), ("dimension", np.int32)], align=True)


def append_variables(
    file: h5py.File,
    axes: tuple[str, ...],
    variables: Mapping[str, Variable],
    role: str,
    packing: Callable[[np.ndarray], dict[str, Any]],
) -> None:
    """Add `variables`, which all lie along `axes`. `packing` gives the options of h5py's create_dataset."""
    scales = [file[axis] for axis in axes]
    dimensions = np.empty(len(axes), h5py.vlen_dtype(h5py.ref_dtype))
    for place, scale in enumerate(scales):
        dimensions[place] = np.array([scale.ref], h5py.ref_dtype)
    links = h5p.create(h5p.LINK_CREATE)
    links.set_char_encoding(h5t.CSET_UTF8)
    text_type, scalar = h5t.py_create(_TEXT, logical=True), h5s.create(h5s.SCALAR)
    # Copying an empty variable that has its attributes costs less than making them for each.
    blanks: dict[np.dtype, tuple[Any, Any]] = {}
    references = []
    group = file.id
    for label, (name, _, values) in variables.items():
        if values.dtype not in blanks:
            limits = tuple(size or None for size in values.shape)  # An empty dimension is unlimited.
            growth = {"maxshape": limits} if None in limits else {}
            made = file.create_dataset(None, values.shape, values.dtype, **growth, **packing(values))
            made.attrs.create("DIMENSION_LIST", dimensions)
            made.attrs["role"] = np.bytes_(role)
            blanks[values.dtype] = made.id, made.id.get_type()
        blank, value_type = blanks[values.dtype]
        h5o.copy(blank, b".", group, label.encode(), None, links)
        dataset = h5d.open(group, label.encode())
        dataset.write(h5s.ALL, h5s.ALL, np.ascontiguousarray(values), value_type)
        h5a.create(dataset, b"long_name", text_type, scalar).write(np.array(name, _TEXT), _PYTHON_TEXT)
        references.append(h5r.create(dataset, b".", h5r.OBJECT))
    for place, scale in enumerate(scales if references else ()):
        earlier = [tuple(entry) for entry in scale.attrs.get("REFERENCE_LIST", ())]
        entries = earlier + [(reference, place) for reference in references]
        scale.attrs["REFERENCE_LIST"] = np.array(entries, _BACK_REFERENCE)


def read_variables(file: h5py.File) -> Iterator[tuple[str, str, str, np.ndarray]]:
    """The label, `long_name`, `role` and values of each variable, in the order of addition."""
    group = file.id
    for label in file["/"]:  # Older h5py keeps the order only for the group, not the file.
        dataset = h5d.open(group, label.encode())
        name, role = _text(dataset, b"long_name"), _text(dataset, b"role")
        values = np.empty(dataset.shape, dataset.dtype)
        dataset.read(h5s.ALL, h5s.ALL, values)
        yield label, name, role, values


def axes_of(variable: h5py.Dataset) -> list[str]:
    return [dimension[0].name.removeprefix("/") for dimension in variable.dims]


def _text(dataset: Any, name: bytes) -> str:
    attribute = h5a.open(dataset, name)
    if attribute.shape != ():
        raise ValueError(f"{name.decode()} has shape {attribute.shape}")
    stored = attribute.get_type()
    if stored.is_variable_str():
        attribute.read(text := np.empty((), _TEXT), _PYTHON_TEXT)
    else:
        attribute.read(text := np.empty((), f"S{stored.get_size()}"), stored)
    return text.item().decode()
