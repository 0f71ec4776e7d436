"""Pajek's .net files.

NetworkX's reader is not used: it drops the times in brackets, and takes a second section's title for an edge.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.formats.decoding import find_encoding, read_blocks
from dpgm_ppl.data.io.formats.files import File, size_of
from dpgm_ppl.data.io.formats.graph_table import Edge, Node, graph_table
from dpgm_ppl.data.io.numbers import is_number
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.reading import quote
from dpgm_ppl.errors import InputError

_WORD = re.compile(r'"[^"]*"|\[[^\]]*\]|\S+')
_SECTIONS = ("network", "vertices", "arcs", "edges", "arcslist", "edgeslist", "matrix")
_NUMBER = re.compile(r"\d{1,12}", re.ASCII)
_SPAN = re.compile(r"(\d+)(?:-(\d+|\*))?")


def read_pajek(file: File, encoding: str | None) -> Table:
    """The edges and arcs of one network, of one mode or two."""
    limits.check_graph_file(file.name, size_of(file.stream))
    parser = _Parser(file.name)
    blocks = read_blocks(file.name, file.stream, find_encoding(file.name, file.stream, encoding))
    lines = (line for block in blocks for line in block.split("\n")[:-1])
    for number, line in enumerate(lines, start=1):
        if (words := _WORD.findall(line)) and not words[0].startswith("%"):
            try:
                parser.take(number, words)
            except ValueError as error:
                raise InputError(f"{file.name}, line {number} (Pajek): {error}") from None
    return graph_table(file, "Pajek", "line", parser.nodes, parser.edges, parser.num_sources)


class _Parser:
    def __init__(self, name: str) -> None:
        self.name, self.section, self.row = name, "", 0
        self.relation = ""  # the number of the section's
        self.titles: dict[str, str] = {}  # of the relations
        self.nodes: dict[str, Node] = {}
        self.edges: list[Edge] = []
        self.num_sources: int | None = None

    def take(self, line: int, words: list[str]) -> None:
        if words[0].startswith("*"):
            self._start(words)
            return
        times = "; ".join(_intervals(word) for word in words[1:] if word.startswith("["))
        words = [word for word in words if not word.startswith("[")]
        if not words:
            raise ValueError("the times belong to no vertex. Correct the line.")
        if self.section == "vertices":
            self.nodes[self._vertex(words[0])] = Node("".join(words[1:2]).strip('"'), times)
            return
        relation = words.pop(0)[:-1] if words[0].endswith(":") and words[1:] else self.relation
        # NetworkX writes attributes after the weight. Pajek's own, which are for drawing, have short names.
        extras = [word.strip('"') for word in words[3:]] if self.section in ("arcs", "edges") else []
        attributes = {
            key: value for key, value in zip(extras[::2], extras[1::2], strict=False) if len(key) > 3
        }
        for source, target, weight in self._pairs(words):
            ends = self._vertex(source), self._vertex(target)
            directed = not self.section.startswith("edges")
            if self.num_sources is not None:
                ends, directed = (min(ends, key=int), max(ends, key=int)), True
                if not int(ends[0]) <= self.num_sources < int(ends[1]):
                    raise ValueError(f"{source} and {target} are of the same mode. Correct the line.")
            values = attributes | ({} if weight is None else {"weight": weight})
            self.edges.append(Edge(line, *ends, directed, times, values, self.titles.get(relation, relation)))

    def _start(self, words: list[str]) -> None:
        self.section, self.row = words[0][1:].lower(), 0
        if self.section not in _SECTIONS or (self.nodes and self.section in ("network", "vertices")):
            raise ValueError(
                f"{quote(words[0])} cannot be read here. Save one network alone, as a .net file."
            )
        named = re.match(r':\s*(\d+)\s*"?([^"]*)', " ".join(words[1:]))
        self.relation = named[1] if named else ""
        if named and named[2]:
            self.titles[named[1]] = named[2]
        if self.section == "vertices":
            if len(words) not in (2, 3) or not all(map(_NUMBER.fullmatch, words[1:])):
                raise ValueError("*Vertices must be followed by the number of vertices. Correct the line.")
            limits.check_rows(self.name, int(words[1]))
            self.nodes = dict.fromkeys(map(str, range(1, int(words[1]) + 1)), Node())
            if len(words) == 3 and 0 < int(words[2]) < int(words[1]):
                self.num_sources = int(words[2])

    def _pairs(self, words: list[str]) -> Iterator[tuple[str, str, str | None]]:
        if self.section == "matrix":
            self.row += 1
            first = self.num_sources or 0
            if len(words) != len(self.nodes) - first or not all(map(is_number, words)):
                raise ValueError(
                    f"a row of the matrix needs {len(self.nodes) - first} numbers. Correct the line."
                )
            entries = enumerate(words, start=first + 1)
            yield from ((str(self.row), str(at), word) for at, word in entries if word.strip("0.,"))
        elif self.section.endswith("list"):
            yield from ((words[0], word, None) for word in words[1:])
        else:
            if len(words) < 2:
                raise ValueError("an edge needs two vertices. Correct the line.")
            yield words[0], words[1], words[2] if words[2:] and is_number(words[2]) else None

    def _vertex(self, word: str) -> str:
        if not _NUMBER.fullmatch(word) or str(int(word)) not in self.nodes:
            raise ValueError(f"{quote(word)} is not a vertex from 1 to {len(self.nodes)}. Correct the line.")
        return str(int(word))


def _intervals(word: str) -> str:
    """`[1-3,5,7-*]` as `[1, 3]; [5, 5]; [7, inf]`."""
    spans = [_SPAN.fullmatch(part) for part in word.strip("[]").replace(" ", "").split(",")]
    if not all(spans):
        raise ValueError(f"the times {quote(word)} cannot be read. Write them as [1-3,5,7-*].")
    return "; ".join(f"[{span[1]}, {span[2] or span[1]}]" for span in spans if span).replace("*", "inf")
