"""Open nodes as JSON values and flat arrays, which can go into a file or to another machine."""

import hashlib
import json
import math
from collections import Counter
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from bpc.model.columns import Columns
from bpc.model.network import Network
from bpc.model.rows import Row
from bpc.search.node import Node
from bpc.tree.tree import Frontier

# Raise this when a field of a node, a row or a column keeps its name but changes its meaning.
_MEANING = 1
# Format 1's names for what the code calls otherwise.
_STORED_MODULES = {"bpc.model.rows": "bpc.rows"}
_STORED_FIELDS = {
    "enumerated": "listed",
    "pricing_work": "pricing_effort",
    "provisional_cutoff": "ceiling",
    "cutoff_distance": "reach",
}
_FIELDS = {stored: name for name, stored in _STORED_FIELDS.items()}


class PackedTree(NamedTuple):
    """A `Frontier`, with the fingerprint and the cutoff of the graphs that its nodes speak of."""

    fingerprint: str
    graph_cutoff: float
    cutoff: float
    closed_bound: float
    content: dict[str, Any]
    pools: dict[str, np.ndarray]  # for each dtype, all its arrays end to end
    constant: float = 0.0  # what its costs and bounds leave out


class ForeignTreeError(Exception):
    """The nodes were made for other graphs, or by a release with other kinds of rows."""


def fingerprint_of(network: Network) -> str:
    """Changes with anything that would give a node's arcs, rows or columns another meaning."""
    graph, packer = network.graph, _Packer(network)
    shape = (graph.tails, graph.heads, graph.items, graph.sources, graph.sinks)
    # Single precision, because the last bit of a distance may differ between machines.
    value = packer.pack(
        (_MEANING, graph.costs.astype(np.float32), *(part.astype(np.int64) for part in shape), *network.rows)
    )
    digest = hashlib.sha256(json.dumps([value, packer.rows, packer.arrays], sort_keys=True).encode())
    for _, pool in sorted(packer.pools().items()):
        digest.update(pool.tobytes())
    return digest.hexdigest()


def pack(frontier: Frontier, network: Network, graph_cutoff: float) -> PackedTree:
    packer = _Packer(network)
    content = {
        "nodes": [packer.fields_of(node) for node in frontier.nodes],
        "rows": packer.rows,
        "arrays": packer.arrays,
    }
    return PackedTree(
        fingerprint_of(network), graph_cutoff, frontier.cutoff, frontier.closed_bound, content, packer.pools()
    )


def unpack(packed: PackedTree, network: Network) -> Frontier:
    """Raises ForeignTreeError if the nodes do not fit this network."""
    if packed.fingerprint != fingerprint_of(network):
        raise ForeignTreeError("the pricing graphs differ")
    try:
        unpacker = _Unpacker(packed, network)
        nodes = [Node(**unpacker.fields_of(node)) for node in packed.content["nodes"]]
    except (LookupError, TypeError, ValueError) as error:
        raise ForeignTreeError(f"this release has other kinds of nodes or rows ({error})") from error
    return Frontier(nodes, packed.closed_bound, packed.cutoff)


def _name_of(kind: type) -> str:
    return f"{_STORED_MODULES.get(kind.__module__, kind.__module__)}.{kind.__qualname__}"


def _row_kinds(base: type[Row] = Row) -> dict[str, type[Row]]:
    """The registry: every subclass that the program has already defined. A file's names import nothing."""
    kinds = {_name_of(base): base}
    for kind in base.__subclasses__():
        kinds |= _row_kinds(kind)
    return kinds


class _Packer:
    """Equal arrays and equal rows are stored once. It is sound to share them, as none is ever changed."""

    def __init__(self, network: Network) -> None:
        self.rows: list[tuple[str, dict[str, Any]]] = []
        self.arrays: list[tuple[str, int, tuple[int, ...]]] = []
        self._parts = {id(part): name for name, part in network.structure.shared.items()}
        self._pieces: dict[str, list[np.ndarray]] = {}
        self._pool_sizes: Counter[str] = Counter()
        self._by_identity: dict[int, int] = {}
        self._by_content: dict[Any, int] = {}

    def pools(self) -> dict[str, np.ndarray]:
        return {dtype: np.concatenate(pieces) for dtype, pieces in self._pieces.items()}

    def fields_of(self, record: Node | Row) -> dict[str, Any]:
        names = [field.name for field in fields(record) if field.init]
        return {_STORED_FIELDS.get(name, name): self.pack(getattr(record, name)) for name in names}

    def pack(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, np.ndarray):
            return {"array": self._array_number(value)}
        if isinstance(value, Row):
            return {"row": self._row_number(value)}
        if isinstance(value, Columns):
            return {"columns": {name: self.pack(part) for name, part in value._asdict().items()}}
        if isinstance(value, bytes):
            return {"bytes": value.hex()}
        if isinstance(value, frozenset):
            return {"set": sorted(map(self.pack, value), key=repr)}
        if type(value) in (tuple, list):
            return [self.pack(item) for item in value]
        if id(value) in self._parts:
            return {"part": self._parts[id(value)]}
        raise TypeError(f"a {type(value).__name__} can be saved only if the network shares it")

    def _row_number(self, row: Row) -> int:
        if id(row) not in self._by_identity:
            entry = _name_of(type(row)), self.fields_of(row)
            number = self._by_identity[id(row)] = self._by_content.setdefault(repr(entry), len(self.rows))
            if number == len(self.rows):
                self.rows.append(entry)
        return self._by_identity[id(row)]

    def _array_number(self, array: np.ndarray) -> int:
        if id(array) not in self._by_identity:
            dtype = array.dtype.name
            key = dtype, array.shape, hashlib.sha256(array.tobytes()).digest()
            number = self._by_identity[id(array)] = self._by_content.setdefault(key, len(self.arrays))
            if number == len(self.arrays):
                self.arrays.append((dtype, self._pool_sizes[dtype], array.shape))
                self._pieces.setdefault(dtype, []).append(array.ravel())
                self._pool_sizes[dtype] += array.size
        return self._by_identity[id(array)]


class _Unpacker:
    def __init__(self, packed: PackedTree, network: Network) -> None:
        self._parts, kinds = network.structure.shared, _row_kinds()
        # Copies: a view would keep its whole pool alive, and a read-only array needs kernels of its own.
        self._arrays = [
            packed.pools[dtype][start : start + math.prod(shape)].reshape(shape).copy()
            for dtype, start, shape in packed.content["arrays"]
        ]
        self._rows: list[Row] = []
        for kind, stated in packed.content["rows"]:
            self._rows.append(kinds[kind](**self.fields_of(stated)))

    def fields_of(self, stated: dict[str, Any]) -> dict[str, Any]:
        return {_FIELDS.get(name, name): self._unpack(value) for name, value in stated.items()}

    def _unpack(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self._unpack, value))
        if not isinstance(value, dict):
            return value
        ((tag, content),) = value.items()
        match tag:
            case "row":
                return self._rows[content]
            case "array":
                return self._arrays[content]
            case "float":
                return float(content)
            case "columns":
                return Columns(**self.fields_of(content))
            case "bytes":
                return bytes.fromhex(content)
            case "set":
                return frozenset(self._unpack(content))
            case "part":
                return self._parts[content]
        raise KeyError(tag)
