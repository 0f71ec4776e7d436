"""Which columns of a further table hold its nodes and its times. In doubt, offer the flag."""

import re

from dpgm_ppl.data.conventions import Conventions
from dpgm_ppl.data.io.meaning import names, periods
from dpgm_ppl.data.io.meaning.columns import DATE_PARTS, entries_of, position_of
from dpgm_ppl.data.io.meaning.headers import is_title
from dpgm_ppl.data.io.meaning.intervals import is_intervals, is_open
from dpgm_ppl.data.io.meaning.sample import Sample
from dpgm_ppl.data.io.table import name_key
from dpgm_ppl.data.reading import some, warn
from dpgm_ppl.errors import InputError

TIME_ROLES = ("time", "end", "terminus", "duration", *DATE_PARTS)
TIME_TITLES = ("time", "snapshot", "wave")
_ROLES = ("node", "source", "target", "side", "relation", "flag", "change", "attribute", "category")
_TIMES = names.TIME | names.DATE_PARTS["time"] | names.INTERVALS | names.INSTANTS


def as_told(sample: Sample, given: Conventions) -> list[tuple[str, int]]:
    """Each role that the user gave, and its column. Of those for several tables, some may not apply."""
    entries = [("time" if x in ("start", "year") else x, to) for x, to in entries_of(given.columns or {})]
    if any(role not in _ROLES + TIME_ROLES for role, _ in entries):
        roles = ", ".join(_ROLES + TIME_ROLES)
        raise InputError(f"--columns takes entries such as node=ID,time=YEAR. The roles are {roles}.")
    own = [
        (role, x) for role, x in entries if not given.shared or x.isdecimal() or name_key(x) in sample.header
    ]
    return [(role, position_of(sample.table, sample.width, column)) for role, column in own]


def is_start(name: str) -> bool:
    return name in names.FIRST or names.STARTS.fullmatch(name) is not None


def is_end(name: str) -> bool:
    return name in names.LAST or names.ENDS.fullmatch(name) is not None


def _is_timely(name: str) -> bool:
    part = name.endswith(("year", "month", "day", "duration"))
    return part or name in _TIMES or is_start(name) or is_end(name)


def find_nodes(sample: Sample, ends: int, known: set[str], titles: list[str], taken: set[int]) -> list[int]:
    """The column of the nodes, or those of two ends. Names, the links' own among them, propose a choice.

    The `known` labels confirm it, or point to other columns.
    """
    header, every = sample.header, range(sample.width)
    if not header and sample.width >= ends:
        return list(range(ends))
    hits = [len(sample.values(at) & known) for at in every]
    fits = [0 < 2 * hits[at] >= min(len(sample.values(at)), len(known)) for at in every]
    if ends == 1:
        named = [[header.index(name)] for name in (*names.NODE, *titles) if name and name in header]
    else:
        own = [list(map(header.index, titles))] if all(titles) and set(titles) <= set(header) else []
        named = own + list(map(list, names.find_pairs(header)))
    times = [at for at, name in enumerate(header) if _is_timely(name) and sample.could_be_time(at)]
    free = [at for at in every if fits[at] and at not in taken and at not in times]
    clearest = "node" if ends == 1 else "source"
    fitting = [each for each in named if all(fits[at] for at in each) or header[each[0]] == clearest]
    if fitting or (named and len(free) < ends):
        return max(fitting or named, key=lambda each: 2 * sum(hits[at] for at in each) >= ends * max(hits))
    if ends == 1 and free:
        best = max(free, key=hits.__getitem__)
        rivals = [
            at for at in free if hits[at] == hits[best] and (sample.cells(at) != sample.cells(best)).any()
        ]
        free = [best, *rivals]
    stems = [re.sub(r"\d", "", sample.name(at)) for at in free]
    twins = [at for at, stem in zip(free, stems, strict=True) if stems.count(stem) == 2]  # state1no, state2no
    free = twins if len(twins) == ends else free
    titled = [at for at in (free if known else every) if header and is_title(sample.title(at).strip("'"))]
    titled = [at for at in titled if header[at]]
    if ends in (len(titled), len(free)):
        return titled if len(titled) == ends else free
    cause = f"it has {sample.shown()}" + f", and the nodes are {some(sorted(known))}" * bool(known)
    cause = f"{' and '.join(map(sample.title, free[:4]))} could" if len(free) > ends else cause
    what, flag = ("nodes", "node=NAME") if ends == 1 else ("pairs", "source=NAME,target=NAME")
    raise InputError(
        f"Cannot tell which columns of {sample.table.reading.file} hold the {what}: {cause}. Spell the "
        f"labels as the links do, or pass --columns {flag}."
    )


def find_times(sample: Sample, taken: set[int], labels: list[str], title: str, bare: bool) -> dict[str, int]:
    """The columns of the time, by role. `title` is the links' own. A `bare` table has no attributes."""
    spare = [at for at in range(sample.width) if at not in taken]
    if not sample.header:
        if len(spare := [at for at in spare if sample.values(at)]) > 2:
            raise InputError(
                f"{sample.table.reading.file} has no header, and more than two columns besides the nodes, "
                "so its times cannot be found: add a row that names the columns."
            )
        return dict(zip(("time", "end"), spare, strict=False))

    def holds_times(at: int) -> bool:
        named = not sample.values(at).isdisjoint(labels) or all(map(is_open, sample.values(at)))
        return named or sample.could_be_time(at) or sample.mostly(is_intervals, at)

    titled_times = [at for name in (*TIME_TITLES, title) for at in spare if sample.name(at) == name != ""]
    parts = periods.find_date_parts(sample)
    if parts and (is_start(year := sample.name(parts["time"])) or is_end(year)):
        if not all(map(str.isdecimal, labels)):
            warn(f"Only the years of the spells in {sample.table.reading.file} count: write them as dates.")
    elif parts and taken.isdisjoint(parts.values()) and set(titled_times) <= set(parts.values()):
        return parts
    # Among attributes, t1 and t2 are two waves and not a spell.
    header = {at: sample.name(at) for at in spare if bare or not sample.name(at)[-1:].isdigit()}
    header = {at: name for at, name in header.items() if holds_times(at)}
    start = next((at for at, name in header.items() if is_start(name)), None)
    end = next((at for at, name in header.items() if is_end(name) and at != start), None)
    single = [at for at in titled_times if at != start] or [at for at in header if header[at] in _TIMES]
    if single and not (bare and start is not None and end is not None):
        stamps = [at for at in single if sample.is_stamps(at) and at not in titled_times]
        return {"time": (stamps or single)[0]}
    if start is None:
        return {}
    if end is not None:
        return {"time": start, "terminus" if header[end] == "terminus" else "end": end}
    lengths = [at for at, name in header.items() if name.startswith("duration")]
    return dict(zip(("time", "duration"), [start, *lengths], strict=False))
