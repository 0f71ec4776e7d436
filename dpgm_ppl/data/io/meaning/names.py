"""What people call their columns, as `plain_name` gives it."""

import re


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SOURCE = _words("source src from sender origin ego tail caller von quelle absender origen expediteur")
_TARGET = _words(
    "target tgt trg dst dest destination to receiver recipient alter head callee nach an ziel empfanger "
    "destino cible destinataire"
)
# Names that mean something only together: `i` is the source beside `j` and the target beside `u`.
_COUPLES = [couple.split("-") for couple in _words("u-v u-i i-j a-b x-y user-item")]
TIME = _words(
    "time t ts timestamp date datetime snapshot year month week day quarter period wave timestep step "
    "round hour season semester "
    "unixtime unixts epoch when datum zeit zeitstempel jahr fecha annee"
)
WEAK_TIME = _words("createdat created createdutc sent sentat start starttime startdate onset begin data")
PART_OF_DATE = _words("year month week day quarter jahr annee")
WEIGHT = _words("weight weights w count counts n value rating sign strength freq frequency gewicht anzahl")
NOT_A_ROLE = _words("id idx index unnamed0 label statelabel duration amount") | {""}
NODE = ("node", "nodes", "id", "nodeid", "vertex", "name", "label")  # the plainest first
FIRST = _words("first start from onset enter entry joined")
LAST = _words("last end to until terminus exit left")

_AFFIXES = ("", "id", "node", "nodeid", "name", "user", "userid", "address")
_SOURCES = frozenset(name for word in _SOURCE for x in _AFFIXES for name in (word + x, x + word))
_TARGETS = frozenset(name for word in _TARGET for x in _AFFIXES for name in (word + x, x + word))
_NUMBERED = frozenset(stem + end for stem in ("node", "id", "user", "person", "author") for end in "12abij")
PAIR = _SOURCES | _TARGETS | _NUMBERED | _words("u v i j userid itemid")
ALL = PAIR | TIME | WEAK_TIME | WEIGHT


def find(header: list[str], names: frozenset[str]) -> list[int]:
    """The positions of the columns with one of these names."""
    return [at for at, name in enumerate(header) if name in names]


def find_pairs(header: list[str]) -> list[tuple[int, int]]:
    """The (source, target) positions that the header allows, by the plainest names it has."""
    for sources, targets in ((_words("source"), _words("target")), (_SOURCE, _TARGET), (_SOURCES, _TARGETS)):
        if pairs := [(a, b) for a in find(header, sources) for b in find(header, targets)]:
            return pairs
    stems = [re.sub("(?<=.)id$", "", name) for name in header]
    pairs = [(stems.index(a), stems.index(b)) for a, b in sorted(_COUPLES) if a in stems and b in stems]
    twins = [
        (name, name[:-1] + end)
        for name in header
        for start, end in ("12", "ab", "ij")
        if name[1:][-1:] == start
    ]
    twins = [(a, b) for a, b in twins if b in header]
    twins = [(a, b) for a, b in twins if a in _NUMBERED] or twins
    return pairs or [(header.index(a), header.index(b)) for a, b in twins]
