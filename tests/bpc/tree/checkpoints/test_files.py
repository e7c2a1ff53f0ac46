import json
import random
import shutil
import sys
import zipfile
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

import numpy as np
import pytest

import bpc
from bpc.cli.main import main
from bpc.model.columns import columns_of
from bpc.model.rows import Row
from bpc.search.node import Node
from bpc.tree.checkpoints import archive
from bpc.tree.checkpoints.packing import ForeignTreeError, pack, unpack
from bpc.tree.tree import Frontier
from tests.searches import SMALL, after_nodes, built, optimum, solve, write_instance

HERE = Path(__file__).parent


@pytest.fixture
def path(tmp_path):
    with after_nodes(2):
        solve(checkpoint=tmp_path / "search.ckpt")
    return tmp_path / "search.ckpt"


def assert_refused(path, cause, problem=SMALL):
    content = path.read_bytes()
    with pytest.raises(bpc.InputError, match=f"{path.name}: .*{cause}"):
        solve(problem, checkpoint=path)
    assert path.read_bytes() == content


def rewrite(path, name, **changes):
    with zipfile.ZipFile(path) as old:
        members = {member: old.read(member) for member in old.namelist()}
    members[name] = json.dumps(json.loads(members[name]) | changes)
    with zipfile.ZipFile(path, "w") as new:
        for member, content in members.items():
            new.writestr(member, content)


def test_a_checkpoint_of_format_1_opens_in_every_release(tmp_path):
    """Never make this file again: it stands for those that users have."""
    path = shutil.copy(HERE / "format_1.ckpt", tmp_path)
    problem = bpc.read(HERE / "format_1.json")
    opened = solve(problem, checkpoint=path, time_limit=0)
    assert (opened.status, opened.cost, opened.lower_bound) == ("feasible", 707, 596)
    plan = solve(problem, checkpoint=path, without=())
    assert (plan.status, plan.cost) == ("optimal", optimum(problem))


@pytest.mark.parametrize(
    "suffix", ["", "_store_fulfilment", "_crowd_delivery", "_express_backhaul", "_split_rebalancing"]
)
def test_the_open_nodes_of_the_first_release_are_resumed(suffix, tmp_path):
    path = Path(shutil.copy(HERE / f"format_1{suffix}.ckpt", tmp_path))
    saved = archive.read(path)
    (instance := tmp_path / "instance.json").write_text(saved.instance)
    plan = solve(problem := bpc.read(instance), checkpoint=path, without=())
    assert plan.statistics["resumed_nodes"] == len(saved.tree.content["nodes"]) > 0
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(optimum(problem)))


def test_another_instance_is_refused(path):
    stops = [replace(SMALL.stops[0], delivery=1), *SMALL.stops[1:]]
    assert_refused(path, "another instance", replace(SMALL, stops=stops))
    assert_refused(path, "another instance", replace(SMALL, rounding="none"))


def test_an_instance_that_is_spelt_otherwise_is_the_same(path):
    saved = archive.read(path)
    archive.write(path, saved._replace(instance=json.dumps({"speed": 1, **json.loads(saved.instance)})))
    assert solve(checkpoint=path).statistics["resumed_nodes"]


def test_a_newer_format_is_refused(path):
    rewrite(path, "checkpoint.json", format=2)
    assert_refused(path, "format 2 is newer")


def test_an_edited_bound_is_refused(path):
    rewrite(path, "checkpoint.json", bound="1e9")
    assert_refused(path, "checksum does not match")


def test_a_cut_off_file_and_a_foreign_one_are_refused(path):
    for content in (path.read_bytes()[:-30], path.read_bytes()[:1000], b"my notes"):
        path.write_bytes(content)
        assert_refused(path, "damaged checkpoint, or none at all")


def contents(path):
    *facts, tree = archive.read(path)
    return facts, tree._replace(pools={dtype: pool.tobytes() for dtype, pool in tree.pools.items()})


def test_a_flipped_bit_is_refused_unless_it_changes_nothing(path):
    content, chance, refusals = path.read_bytes(), random.Random(0), 0
    sound = contents(path)
    for at in [*chance.sample(range(len(content)), 100), *range(len(content) - 700, len(content), 3)]:
        damaged = bytearray(content)
        damaged[at] ^= 1 << chance.randrange(8)
        path.write_bytes(damaged)
        try:
            assert contents(path) == sound
        except bpc.InputError:
            refusals += 1
    assert refusals > 150


def test_an_unwritable_path_is_reported_before_the_search(tmp_path):
    for path in (tmp_path / "absent/search.ckpt", tmp_path):
        with pytest.raises(bpc.InputError, match="cannot be written"):
            solve(checkpoint=path, progress=lambda _: pytest.fail("the search began"))


def test_a_failed_save_does_not_cost_the_result(tmp_path, caplog):
    (folder := tmp_path / "gone").mkdir()
    plan = solve(checkpoint=folder / "search.ckpt", progress=lambda _: shutil.rmtree(folder, True))
    assert plan.status == "optimal" and "the checkpoint was not updated" in caplog.text


def test_the_command_guards_its_other_files(tmp_path, capsys):
    instance, plan = write_instance(SMALL, tmp_path / "instance.json"), str(tmp_path / "plan.json")
    for flags, cause in (
        (["--checkpoint", instance], "input file"),
        (["--checkpoint", plan, "--output", plan], "this is the checkpoint"),
        (["--checkpoint-interval", "5"], "needs --checkpoint"),
    ):
        assert main(["solve", instance, *flags]) == 2
        assert cause in capsys.readouterr().err


@dataclass(frozen=True, eq=False)
class OddRow(Row):
    layout: object
    trips: frozenset[bytes]
    turn: tuple[int, ...]
    table: np.ndarray


LAYOUT = object()


def odd_network():
    network = built(SMALL).network
    return replace(network, structure=network.structure._replace(shared={"_layout": LAYOUT}))


def odd_tree():
    network = odd_network()
    active = np.ones(network.graph.arc_count, bool)
    row = OddRow(LAYOUT, frozenset([b"\0a", b""]), (np.int32(1), 2), np.eye(2, 3).T, upper=4)
    columns = columns_of([[0, 1], [2]], [1.5, 2.0])._replace(details=np.array([0.1, -2, 3]))
    nodes = [Node((row,), columns, active.copy(), None, 1.0, bound=bound) for bound in (-inf, 0.1)]
    return pack(Frontier(nodes, inf, 7.0), network, inf)


def test_a_problems_own_rows_and_details_come_back_and_shared_arrays_are_stored_once(tmp_path):
    archive.write(tmp_path / "odd", archive.Saved("{}", None, -inf, 0.0, odd_tree()))
    packed, network = archive.read(tmp_path / "odd").tree, odd_network()
    (first, second), closed_bound, cutoff = unpack(packed, network)
    assert (first.bound, second.bound, closed_bound, cutoff) == (-inf, 0.1, inf, 7.0)
    assert first.active is second.active and len(packed.pools["bool"]) == len(first.active)
    (row,) = first.rows
    assert row is second.rows[0] and type(row) is OddRow and row.layout is LAYOUT
    assert (row.trips, row.turn, row.lower, row.upper) == ({b"\0a", b""}, (1, 2), -inf, 4)
    assert np.array_equal(row.table, np.eye(3, 2))
    assert first.columns.details.tolist() == [0.1, -2, 3] and first.columns.arcs.dtype == np.int32


def test_a_name_in_the_file_is_never_imported():
    packed = odd_tree()
    packed.content["rows"][0] = "tabnanny.NannyNag", {}
    with pytest.raises(ForeignTreeError, match="other kinds"):
        unpack(packed, odd_network())
    assert "tabnanny" not in sys.modules
