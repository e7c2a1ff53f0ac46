"""The checkpoint file: a zip of JSON and ``.npy`` members. See docs/checkpoints.md."""

import hashlib
import io
import json
import lzma
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bpc.core.atomic import write_atomically
from bpc.core.errors import InputError
from bpc.tree.checkpoints.packing import PackedTree

FORMAT_VERSION = 1
_HEADER, _CHECKSUM, _POOLS = "checkpoint.json", "sha256", "arrays/"
_TREE_NUMBERS = {"graph_line": "graph_cutoff", "line": "cutoff", "closed_bound": "closed_bound"}
# What zipfile, json and NumPy raise, between them, on bytes that are not as they were written.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


class Saved(NamedTuple):
    """`plan` and `bound` hold for the instance under any settings, and in any release. `tree` may not."""

    instance: str
    plan: str | None
    bound: float
    work: float
    tree: PackedTree | None


def write(path: Path, saved: Saved) -> None:
    """Replace the file atomically. Raises InputError if it cannot be written."""
    # Bounds are text, since JSON has no infinity.
    header: dict[str, Any] = {
        "format": FORMAT_VERSION,
        "bound": repr(float(saved.bound)),
        "effort": float(saved.work),
    }
    members = {"instance.json": saved.instance.encode()}
    if saved.plan is not None:
        members["plan.json"] = saved.plan.encode()
    if (tree := saved.tree) is not None:
        numbers = {key: repr(float(getattr(tree, name))) for key, name in _TREE_NUMBERS.items()}
        header["tree"] = {"fingerprint": tree.fingerprint, "constant": tree.constant, **numbers}
        members["tree.json"] = json.dumps(tree.content, separators=(",", ":")).encode()
        for dtype, pool in tree.pools.items():
            np.save(buffer := io.BytesIO(), pool, allow_pickle=False)
            members[f"{_POOLS}{dtype}.npy"] = buffer.getvalue()
    members[_HEADER] = json.dumps(header).encode()
    members[_CHECKSUM] = _checksum(members)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    write_atomically(path, buffer.getvalue())


def read(path: Path) -> Saved:
    """Raises InputError if the file is unreadable, damaged, no checkpoint or of a newer format."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            header = json.loads(archive.read(_HEADER))
            if header["format"] <= FORMAT_VERSION:
                return _saved(header, {name: archive.read(name) for name in archive.namelist()})
    except (*_DAMAGE, InputError) as error:
        raise InputError(
            f"{path}: this is a damaged checkpoint, or none at all ({error}); remove it or name another file"
        ) from error
    raise InputError(
        f"{path}: checkpoint format {header['format']} is newer than this program, which reads format "
        f"{FORMAT_VERSION}; upgrade gpu-pricing"
    )


def _saved(header: dict[str, Any], members: dict[str, bytes]) -> Saved:
    if members.pop(_CHECKSUM) != _checksum(members):
        raise ValueError("the checksum does not match")
    plan = members["plan.json"].decode() if "plan.json" in members else None
    tree = None
    if stated := header.get("tree"):
        tree = PackedTree(
            fingerprint=stated["fingerprint"],
            content=json.loads(members["tree.json"]),
            pools={
                Path(name).stem: np.load(io.BytesIO(content), allow_pickle=False)
                for name, content in members.items()
                if name.startswith(_POOLS)
            },
            constant=float(stated.get("constant", 0.0)),
            **{name: float(stated[key]) for key, name in _TREE_NUMBERS.items()},
        )
    instance = members["instance.json"].decode()
    return Saved(instance, plan, float(header["bound"]), float(header["effort"]), tree)


def _checksum(members: dict[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for name, content in sorted(members.items()):
        digest.update(f"{name}\n{len(content)}\n".encode())
        digest.update(content)
    return digest.hexdigest().encode()
