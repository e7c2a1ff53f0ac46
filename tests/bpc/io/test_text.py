import pytest

from bpc import InputError, read
from bpc.io.text import MAX_FILE_BYTES, read_text
from tests.bpc.io.samples import CORDEAU, SOLOMON, TABLE, VRPLIB, write


@pytest.mark.parametrize(
    "text", [SOLOMON, VRPLIB, CORDEAU, TABLE], ids=["solomon", "vrplib", "cordeau", "csv"]
)
def test_every_format_survives_encodings_and_line_ends(tmp_path, text):
    clean = read(write(tmp_path, text))
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"):
        for ending in ("\r\n", "\r", " \n\n"):
            assert read(write(tmp_path, text.replace("\n", ending).encode(encoding))) == clean


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Köln,Besançon", "cp1252"),
        ("Склад на севере,Магазин возле вокзала", "cp1251"),
        ("東京の倉庫,大阪のお店", "cp932"),
        ("北京朝阳区仓库,上海浦东门店", "gb18030"),
        ("서울 물류 창고,부산 해운대 매장", "cp949"),
    ],
)
def test_a_code_page_is_guessed_aloud(tmp_path, caplog, text, encoding):
    assert read_text(write(tmp_path, text.encode(encoding))) == text
    assert encoding in caplog.text


def test_a_given_encoding_replaces_the_guess(tmp_path, caplog):
    assert read_text(write(tmp_path, "Plzeň".encode("cp1250")), "cp1250") == "Plzeň"
    assert not caplog.text


@pytest.mark.parametrize(
    ("content", "encoding", "cause"),
    [
        (b" \n", None, "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", None, "binary"),
        ("äöü\n".encode() + b"\xe4", None, "line 2: .* stray byte"),
        (b"a", "klingon", "no text encoding called 'klingon'"),
        (b"\xe4", "utf-8", "not utf-8 text"),
    ],
)
def test_refusals(tmp_path, content, encoding, cause):
    with pytest.raises(InputError, match=cause):
        read_text(write(tmp_path, content), encoding)


def test_missing_files_folders_and_huge_files_are_refused(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    for name, cause in (("absent", "cannot be read"), (".", "cannot be read"), ("huge", "limit of 256 MB")):
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)
