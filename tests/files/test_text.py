import pytest

from wgframework.files.text import read_text
from wgframework.support.errors import InputError

TEXT = "densité, µm\n1,2\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_refusals(tmp_path):
    (tmp_path / "binary.csv").write_bytes(bytes(range(256)))
    (tmp_path / "cut.csv").write_bytes(TEXT.encode("utf-16")[:-1])
    for name, message in [
        ("binary.csv", "binary data"),
        ("cut.csv", "not valid utf-16"),
        ("cutt.csv", "Did you mean 'cut.csv'"),
        ("no/where", "There is no file"),
        (".", "is a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name)
