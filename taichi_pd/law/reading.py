"""From a material's table of keys to its laws."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError, located
from ..inputs.section import Context, shown
from .interface import BulkKeys, Law, Material, read_law
from .node_interface import NodeLaw, Springs, bond_law_of, with_bonds
from .registry import complete, find_law

_OF_MATERIAL = ("youngs_modulus", "density", *BulkKeys.model_fields)


def read_material(table: Any, context: Context) -> Material:
    kind, keys = _law_and_keys(table, context)
    if not issubclass(kind, NodeLaw):
        if "bonds" in keys and "bonds" not in kind.model_fields:
            raise InputError(f"is for a node law, and {kind.__name__} is a bond law itself. Remove it.", "bonds")
        return read_law(kind, keys, context)
    bonds = None if "bonds" in kind.model_fields else keys.pop("bonds", None)
    law = read_law(kind, keys, context)
    if bonds is not None:
        with located("bonds"):
            law = with_bonds(law, _read_bonds(bonds, law, context))
    if not isinstance(of_bonds := bond_law_of(law), Springs):
        with located("law"):
            complete(type(of_bonds))
    return law


def _law_and_keys(table: Any, context: Context) -> tuple[type[Material], dict[str, Any]]:
    if not isinstance(table, Mapping):
        raise InputError(f"{shown(table)} is not valid. Give a table with a law and its parameters.")
    if "law" not in table:
        raise InputError('is missing. Add one, such as law = "blended".', "law")
    with located("law"):
        return find_law(table["law"], context.folder), {key: item for key, item in table.items() if key != "law"}


def _read_bonds(table: Any, material: NodeLaw, context: Context) -> Law:
    kind, keys = _law_and_keys(table, context)
    if not issubclass(kind, Law):
        raise InputError('is a node law. Name a bond law, such as "brittle".', "law")
    for key in _OF_MATERIAL:
        if key in keys and (key in Material.model_fields or key not in kind.model_fields):
            raise InputError("belongs to the material as a whole. Move it there.", key)
    return read_law(kind, keys | {key: getattr(material, key) for key in Material.model_fields}, context)
