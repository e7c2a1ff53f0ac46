"""bgspprc, the bucket-graph pricer, by the path of its ``bgspprc-solve``."""

import csv
import hashlib
import shutil
import tempfile
from pathlib import Path

from bench.cases import Case, Row
from bench.instances import pricing_instance_of
from bench.peers.programs import answer, ask
from bpc.io.pricing_file import PricingInstance

# Its clock leaves out parsing, and it has no time limit of its own.
_PARSING_SECONDS = 0.5
_PRINTED_TO = 1e-3


class Bgspprc:
    """It runs on one thread or on all, and reports only paths below its ``theta``."""

    label = "bgspprc"

    def __init__(self, path: str, threads: int) -> None:
        self._command = [path, "--csv", *["--no-parallel"] * (threads == 1)]
        version = ask([path, "--version"], "bgspprc-solve")
        build = hashlib.sha256(Path(shutil.which(path) or path).read_bytes()).hexdigest()[:8]
        self.version = f"{version}, build {build}, {'one thread' if threads == 1 else 'all cores'}"

    def takes(self, case: Case) -> bool:
        return case.kind == "price" and case.ng is not None and case.rounding in (None, "none")

    def run(self, case: Case, time_limit: float) -> Row:
        with tempfile.TemporaryDirectory() as folder:
            file = case.source
            if not isinstance(file, Path):
                file = Path(folder, "generated.sppcc")
                file.write_text(_sppcc(pricing_instance_of(case)))
            command = [*self._command, "--ng", str(case.ng), str(file)]
            return answer(command, time_limit + _PARSING_SECONDS, _read)


def _read(output: str) -> Row:
    (fields,) = csv.DictReader(output.splitlines())
    cost = float(fields["cost"]) if int(fields["n_paths"]) else None
    return {
        "status": "exact",
        "proved": True,
        "seconds": float(fields["ms"]) / 1000,
        "cost": cost,
        "bound": float(fields["theta"]) if cost is None else cost - _PRINTED_TO,
    }


def _sppcc(instance: PricingInstance) -> str:
    lines = [
        *(f"NAME : {instance.name}", "TYPE : SPPCC", f"DIMENSION : {len(instance.weight)}"),
        *("EDGE_WEIGHT_TYPE : EXPLICIT", "EDGE_WEIGHT_FORMAT : FULL_MATRIX", "EDGE_WEIGHT_SECTION"),
        *(" ".join(f"{value:.12g}" for value in row) for row in instance.distance),
        *("NODE_WEIGHT_SECTION", " ".join(f"{value:.12g}" for value in instance.weight)),
        *(f"CAPACITY : {instance.capacity:.12g}", "DEMAND_SECTION"),
        *(f"{node} {demand:.12g}" for node, demand in enumerate(instance.demand, start=1)),
    ]
    return "\n".join([*lines, "EOF", ""])
