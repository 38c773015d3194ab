"""OBJ and OFF files. meshio refuses many of them, for their normals, colours or quadrilaterals."""

import re
from pathlib import Path
from typing import Any

import wgframework as wg
from wgframework_meshes import inputs

# The number of each line that holds something, and its words.
Lines = list[tuple[int, list[str]]]
Polygons = tuple[list[list[float]], list[list[int]]]


def read(path: Path) -> Any:
    """The points and faces, as a meshio mesh."""
    import meshio

    text = inputs.text_of(path)
    split = (line.partition("#")[0].split() for line in re.sub(r"\\\r?\n", " ", text).splitlines())
    lines = [(number, words) for number, words in enumerate(split, 1) if words]
    try:
        points, faces = (_obj if path.suffix.lower() == ".obj" else _off)(lines)
    except ValueError as error:
        raise wg.InputError(f"{path} cannot be read: {error}. Export the mesh again.") from None
    sizes = sorted(set(map(len, faces)))
    blocks = [("polygon", [face for face in faces if len(face) == size]) for size in sizes]
    return meshio.Mesh(points, blocks)


def _numbers(line: int, words: list[str], kind: type, count: int) -> list[Any]:
    """The first few words. Others, such as colours, may follow."""
    try:
        if len(words) >= count:
            return [kind(word) for word in words[:count]]
    except ValueError:
        pass
    what = "whole numbers" if kind is int else "numbers"
    raise ValueError(f"line {line} holds {' '.join(words)[:60]!r} where {count} {what} belong")


def _obj(lines: Lines) -> Polygons:
    points: list[list[float]] = []
    faces = []
    for line, (key, *words) in lines:
        if key == "v":
            points.append(_numbers(line, words, float, 2 if len(words) == 2 else 3))
        elif key == "f":
            corners = _numbers(line, [w.partition("/")[0] for w in words], int, max(len(words), 3))
            # They count from 1, or back from the latest point.
            faces.append([k - 1 if k >= 0 else len(points) + k for k in corners])
    return points, faces


def _rewrapped(body: Lines, points: int, faces: int, is_plain: bool) -> Lines:
    """One point or face a line, if the words are just those of so many; else the lines as given.

    A line break is only a blank in OFF, unless colours follow.
    """
    words = [(line, word) for line, row in body for word in row]
    rows: Lines = []
    at = 0
    while is_plain and at < len(words) and (len(rows) < points or words[at][1].isdecimal()):
        size = 3 if len(rows) < points else 1 + int(words[at][1])
        rows.append((words[at][0], [word for _, word in words[at : at + size]]))
        at += size
    is_wrapped = len(body) != points + faces
    return rows if is_wrapped and at == len(words) and len(rows) == points + faces else body


def _off(lines: Lines) -> Polygons:
    head = re.fullmatch(r"(?:ST)?C?N?OFF(\d*)", lines[0][1][0]) if lines else None
    if head is None or "BINARY" in lines[0][1]:
        raise ValueError("it does not start with the word OFF, in text and for three dimensions")
    counts = [*filter(None, [head[1]]), *lines[0][1][1:]]
    (line, words), *body = [(lines[0][0], counts), *lines[1:]] if counts else lines[1:] or [(2, [])]
    points, faces = _numbers(line, words, int, 2)
    body = _rewrapped([*body], points, faces, head[0].startswith("OFF"))
    if len(body) < points + faces:
        raise ValueError(f"it has {len(body):,} of its {points + faces:,} points and faces")
    corners = [
        _numbers(k, row, int, 1 + _numbers(k, row, int, 1)[0])[1:]
        for k, row in body[points : points + faces]
    ]
    return [_numbers(k, row, float, 3) for k, row in body[:points]], corners
