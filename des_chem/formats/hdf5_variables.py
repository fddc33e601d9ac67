"""Thousands of netCDF-4 variables, written and read through HDF5's own calls.

In HDF5 a variable lists its dimensions, and each dimension lists its variables. h5netcdf rewrites the
second list for every variable that it adds, and spends milliseconds on each. Here it is written once.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5p, h5r, h5s, h5t

from des_chem.results.labels import Variable

_TEXT = h5py.string_dtype()
_BACK_REFERENCE = np.dtype([("dataset", h5py.ref_dtype), ("dimension", np.int32)], align=True)


class _Attribute:
    """An attribute that many variables have, with its types worked out once."""

    def __init__(self, name: str, value: np.ndarray) -> None:
        self.name = name.encode()
        self.value = value
        self.space = h5s.create_simple(value.shape)
        self.stored_type = h5t.py_create(value.dtype, logical=True)
        self.memory_type = h5t.py_create(value.dtype)

    def write(self, dataset: Any) -> None:
        h5a.create(dataset, self.name, self.stored_type, self.space).write(self.value, self.memory_type)

    def read(self, dataset: Any) -> Any:
        attribute = h5a.open(dataset, self.name)
        if attribute.shape != self.value.shape:
            raise ValueError(f"{self.name.decode()} has shape {attribute.shape}")
        attribute.read(self.value, self.memory_type)
        return self.value[()]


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
    long_name = _Attribute("long_name", np.array("", _TEXT))
    attributes = [
        _Attribute("DIMENSION_LIST", dimensions),
        long_name,
        _Attribute("role", np.array(role, _TEXT)),
    ]
    links = h5p.create(h5p.LINK_CREATE)
    links.set_char_encoding(h5t.CSET_UTF8)
    layouts: dict[np.dtype, tuple[Any, Any, Any]] = {}
    references = []
    group = file.id
    for label, (name, _, values) in variables.items():
        if values.dtype not in layouts:
            limits = tuple(size or None for size in values.shape)  # An empty dimension is unlimited.
            growth = {"maxshape": limits} if None in limits else {}
            first = file.create_dataset(label, values.shape, values.dtype, **growth, **packing(values)).id
            layouts[values.dtype] = first.get_type(), first.get_space(), first.get_create_plist()
            dataset = first
        else:
            dataset = h5d.create(group, label.encode(), *layouts[values.dtype], links)
        dataset.write(h5s.ALL, h5s.ALL, np.ascontiguousarray(values), layouts[values.dtype][0])
        long_name.value[()] = name
        for attribute in attributes:
            attribute.write(dataset)
        references.append(h5r.create(dataset, b".", h5r.OBJECT))
    for place, scale in enumerate(scales if references else ()):
        earlier = [tuple(entry) for entry in scale.attrs.get("REFERENCE_LIST", ())]
        entries = earlier + [(reference, place) for reference in references]
        scale.attrs["REFERENCE_LIST"] = np.array(entries, _BACK_REFERENCE)


def read_variables(file: h5py.File) -> Iterator[tuple[str, str, str, np.ndarray]]:
    """The label, `long_name`, `role` and values of each variable, in the order of addition."""
    texts = [_Attribute(name, np.array("", _TEXT)) for name in ("long_name", "role")]
    group = file.id
    for label in file["/"]:  # Older h5py keeps the order only for the group, not the file.
        dataset = h5d.open(group, label.encode())
        name, role = (text.read(dataset).decode() for text in texts)
        values = np.empty(dataset.shape, dataset.dtype)
        dataset.read(h5s.ALL, h5s.ALL, values)
        yield label, name, role, values


def axes_of(variable: h5py.Dataset) -> list[str]:
    return [dimension[0].name.removeprefix("/") for dimension in variable.dims]
