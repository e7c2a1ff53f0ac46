"""Whatever a file holds, reading it gives a usable result or an InputError that names it."""

import io
import re
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpc import InputError, read, read_plan
from bpc.io.pricing_file import read_pricing
from tests.bpc.io import samples
from tests.bpc.io.samples import workbook, write
from tests.effort import examples

EXAMPLES = 150
ODD_WORDS = st.sampled_from(
    [
        *("", " ", "\n", ",", ";", '"', ":", "\t", "0", "1", "2", "-1", "0.5", "1,5", "1.000", "nan", "inf"),
        *("1e999", "1e-999", "1e15", "9" * 5000, "²", "٣", "8:30", "13 pm", "depot", "lat", "id", "{", "EOF"),
        *("\nVEHICLES: 2\n", "\nCAPACITY_SECTION\n1 5\n2 6\n", "\nDISTANCE: 5\n", "\nSERVICE_TIME: -1\n"),
        *("\nEDGE_WEIGHT_SECTION\n", "EXPLICIT", "CEIL_2D", "\nEnds: 1 4\n", "\nRoute #3: 0\n", "sep=\n"),
    ]
) | st.text(st.characters(exclude_categories=["Cs"]), max_size=4)  # all of UTF-8, without its slow table


@st.composite
def damaged(draw, text):
    pieces = re.split(r"([\s,:<>]+)", text)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(pieces)))
        end = start + draw(st.sampled_from([0, 1, 1, 1, 2, 8, 1000]))
        pieces[start:end] = [draw(ODD_WORDS | st.sampled_from(pieces or [""]))]
    return "".join(pieces)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


def attempt(reader, path):
    try:
        return reader(path)
    except InputError as error:
        assert str(path.parent) in str(error)
        assert max(map(len, str(error).split("\n"))) < 1000
        return None


def assert_usable(problem):
    if problem is not None:
        assert (problem.distance >= 0).all()
        assert (problem.time >= 0).all()


@pytest.mark.parametrize("name", ["SOLOMON", "VRPLIB", "CORDEAU", "TABLE"])
@examples(EXAMPLES, quick=20)
@given(data=st.data())
def test_damaged_instances(folder, name, data):
    assert_usable(attempt(read, write(folder, data.draw(damaged(getattr(samples, name))))))


@pytest.mark.parametrize(
    ("option", "text"),
    [
        ("fleet", samples.FLEET),
        ("distances", samples.GRID),
        ("times", "from,to,time\nLager Süd,7,1\nCafé,7,2\nCafé,Lager Süd,3"),
    ],
    ids=["fleet", "grid", "pairs"],
)
@examples(EXAMPLES, quick=20)
@given(data=st.data())
def test_damaged_side_tables(folder, option, text, data):
    side = write(folder, data.draw(damaged(text)), "side.csv")
    assert_usable(attempt(lambda path: read(path, **{option: side}), write(folder, samples.TABLE)))


@examples(EXAMPLES, quick=30)
@given(damaged(samples.SPPCC))
def test_damaged_pricing_files(folder, text):
    if instance := attempt(read_pricing, write(folder, text)):
        assert instance.distance.shape == (len(instance.weight), len(instance.demand))


@examples(EXAMPLES, quick=30)
@given(
    damaged(samples.SOLUTION + "Types: 0 1\nStarts: 0 1\n"),
    st.sampled_from([samples.VRPLIB, samples.CORDEAU]),
)
def test_damaged_solutions(folder, text, instance):
    problem = read(write(folder, instance))
    if plan := attempt(lambda path: read_plan(path, problem), write(folder, text)):
        assert all(isinstance(fault, str) for fault in problem.check(plan))


@examples(EXAMPLES, quick=30)
@given(
    st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"PK\x03\x04", b"id,x,y\n"]), st.binary(max_size=60)
)
def test_arbitrary_bytes(folder, start, rest):
    assert_usable(attempt(read, write(folder, start + rest)))


@examples(EXAMPLES // 3, quick=10)
@given(st.data())
def test_damaged_workbooks(folder, data):
    content = io.BytesIO()
    with zipfile.ZipFile(workbook(folder, stops=samples.TABLE)) as good, zipfile.ZipFile(content, "w") as bad:
        victim = data.draw(st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml"]))
        for name in good.namelist():
            bad.writestr(
                name, data.draw(damaged(good.read(name).decode())) if name == victim else good.read(name)
            )
    assert_usable(attempt(read, write(folder, content.getvalue())))
