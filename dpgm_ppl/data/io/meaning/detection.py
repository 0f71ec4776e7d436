"""Find each column's role: as told, from the header, or from the values. In doubt, offer the flags."""

from __future__ import annotations

import itertools
import re
from contextlib import suppress

import numpy as np

from dpgm_ppl.data.io.dates import is_date
from dpgm_ppl.data.io.meaning import endpoints, names, periods, ranking, ties
from dpgm_ppl.data.io.meaning.columns import Columns, columns_as_told
from dpgm_ppl.data.io.meaning.options import Meaning
from dpgm_ppl.data.io.meaning.sample import Sample, doubt
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.reading import warn
from dpgm_ppl.errors import InputError


def konect_kind(table: Table) -> tuple[str, str]:
    """The two words of a KONECT file's first line, such as `bip` and `unweighted`; else nothing."""
    kind = re.match(r"%\s*(sym|asym|bip)(?:\s+(\w*)|$)", table.comments[0]) if table.comments else None
    return ("", "") if kind is None or table.header is not None else (kind[1], kind[2] or "")


def find_columns(sample: Sample, meaning: Meaning, is_wave: bool) -> Columns:
    """Choose the columns, and record the choice in the table's reading. A wave needs no time."""
    table = sample.table
    if meaning.columns is not None:
        columns, basis = columns_as_told(table, sample.width, meaning.columns), "--columns"
    elif konect := _konect(sample, is_wave):
        columns, basis = konect, "the KONECT convention"
    else:
        columns, basis = _detect(sample, meaning, is_wave or table.declared is not None)
        if table.declared is not None and table.declared.related:
            columns = columns._replace(relation=sample.header.index("relation"))
        columns = ties.with_tie(sample, ties.with_change(sample, columns))
        _check_direction(sample, columns, meaning)
        _warn_of_unused(sample, columns)
    columns = periods.with_clock(sample, columns)
    table.reading.columns_from = basis
    table.reading.columns = {role: sample.title(at) for at, role in columns.roles().items()}
    table.reading.columns["target"] = " and ".join(map(sample.title, (columns.target, *columns.more_targets)))
    return columns


def _konect(sample: Sample, is_wave: bool) -> Columns | None:
    kind, weights = konect_kind(sample.table)
    if not kind:
        return None
    if sample.width >= 4:
        return Columns(0, 1, 3, change=2) if weights == "dynamic" else Columns(0, 1, 3, 2)
    if sample.width == 3 and np.nanmedian([*sample.numbers(2), 0][: len(sample.rows)]) >= 1000:
        return Columns(0, 1, 2) if kind == "bip" else None  # years or Unix times, where KONECT has weights
    if is_wave and sample.width > 1:
        return Columns(0, 1, weight=2 if sample.width == 3 else None)
    raise _not_found(sample, Columns(0, 1))


def _named_times(sample: Sample, pairs: list[endpoints.Pair]) -> list[int]:
    header = sample.header
    times = [at for at in names.find(header, names.TIME) if all(at not in pair for pair in pairs)]
    times = [at for at in times if sample.could_be_time(at)] or times
    if not times:
        times = [at for at in names.find(header, names.WEAK_TIME) if sample.could_be_time(at)]
        times = [at for at in times if all(at not in pair for pair in pairs)]
    if len(times) > 1 and (dated := [at for at in times if header[at] not in names.PART_OF_DATE]):
        times = dated if all(sample.mostly(is_date, at) for at in dated) else times
    return times


def _detect(sample: Sample, meaning: Meaning, timeless: bool) -> tuple[Columns, str]:
    header = sample.header
    period = periods.find_period(sample)
    pairs = [(0, 1)] if sample.table.declared else endpoints.named_pairs(sample, period.values())
    times = _named_times(sample, pairs)
    beside = [at for at in times if at not in period.values() and sample.could_be_time(at)]
    times = [period["time"]] if period else times
    periods.check_unjoined(sample, times)
    weights = [at for at in names.find(header, names.WEIGHT) if sample.is_numeric(at)]
    weight = next((at for at in weights if header[at] == "weight"), weights[0] if weights else None)
    basis = (
        "the header" if pairs and times else "the header and the values" if pairs or times else "the values"
    )
    if len(times) < 2 and (wide := _wide(sample, pairs, period or dict(zip(["time"], times, strict=False)))):
        return wide, "the header"

    taken = {*weights, *period.values()} - set(times)
    free = [at for at in sample.filled if at not in taken and not (header and header[at] in names.NOT_A_ROLE)]
    free = [at for at in free if not (sample.table.declared and header[at] == "relation")]
    free = [at for at in free if at or set(sample.few(at)) != {"+", "-"}]
    unnamed = [at for at in free if sample.could_be_time(at)] if not times else []
    if timeless:
        unnamed = [at for at in unnamed if sample.is_stamps(at)]
    readings = _readings(sample, free, pairs, times, unnamed)
    if not readings:
        likeliest = _without_time(sample, free, pairs)
        if timeless and likeliest is not None:
            return _wave(sample, likeliest._replace(weight=weight)), basis
        raise _not_found(sample, likeliest)
    if len(readings) > 1 and len(times) < 2 and len(pairs) < 2:
        readings = ranking.likeliest(readings, sample)
    readings = [reading._replace(weight=weight).with_roles(period) for reading in readings]
    columns = _settle(sample, readings, named=bool(pairs), two_sided=bool(meaning.bipartite))
    if beside and ({"end", "terminus"} & set(period)):
        once = Columns(columns.source, columns.target, beside[0], weight)
        cause = f"there is both a spell and the time {sample.title(beside[0])}"
        raise doubt(sample, cause, [(columns, "for the spell"), (_completed(sample, once), "for the time")])
    if not times and columns.time is not None:
        _check_unnamed_time(sample, columns, columns.time, named=bool(pairs))
    spare = [at for at in sample.filled if at not in columns.roles()]
    if not header and len(spare) == 1 and spare[0] > columns.target and sample.is_numeric(spare[0]):
        columns = columns._replace(weight=spare[0])
    return columns, basis


def _wide(sample: Sample, pairs: list[endpoints.Pair], period: dict[str, int]) -> Columns | None:
    unnumbered = bool(pairs) and not any(sample.name(at)[-1:].isdigit() for at in pairs[0])
    if unnumbered and all(sample.name(at) in names.PAIR for at in pairs[0]):
        return None
    found = None if sample.table.declared else endpoints.nominations(sample, period.values())
    if found is None:
        return None
    columns = found[0].with_roles(period)
    if not found[1]:
        a, b = pairs[0] if pairs else columns[:2]
        third = (
            columns.more_targets[-1]
            if not period and not pairs and sample.could_be_time(columns.more_targets[-1])
            else None
        )
        single = Columns(a, b, third).with_roles(period)
        raise doubt(
            sample,
            f"this looks like a wide table, in which a row names several nodes ({sample.shown()})",
            [
                (columns, f"if {sample.title(columns.source)} is linked to each"),
                (single, "if a row is one link"),
            ],
        )
    return columns


def _readings(
    sample: Sample, free: list[int], pairs: list[endpoints.Pair], times: list[int], unnamed: list[int]
) -> list[Columns]:
    """Each time that there could be, with the named pairs or else the first two other columns."""
    readings = []
    for time in times or unnamed:
        others = _node_columns(sample, [at for at in free if at != time and at not in times])
        leading = list(itertools.pairwise(others[:3]))
        if len(leading) == 2 and not (len(sample.rows) >= 10 and sample.is_unique(others[0])):  # a row id
            leading.pop()
        if not pairs and not times and len(others) > 1 and others[0] < time < others[1]:
            leading = leading if sample.mostly(is_date, time) else []  # nobody puts a number between them
        readings += [Columns(a, b, time) for a, b in pairs or leading if time not in (a, b)]
    return readings


def _node_columns(sample: Sample, free: list[int]) -> list[int]:
    others = [at for at in free if sample.name(at) not in names.RELATION]
    return others if len(others) > 1 else free


def _without_time(sample: Sample, free: list[int], pairs: list[endpoints.Pair]) -> Columns | None:
    """The likeliest reading as a single snapshot."""
    free = _node_columns(sample, free if len(free) > 1 else sample.filled)
    if not pairs and len(free) < 2:
        return None
    columns = Columns(*pairs[0]) if pairs else Columns(free[0], free[1])
    better = [] if sample.table.declared else endpoints.rivals(sample, columns)
    return Columns(*better[0]) if better and not pairs and not sample.is_numeric(better[0][0]) else columns


def _wave(sample: Sample, columns: Columns) -> Columns:
    """A file that is one snapshot, unless a column without a name is the time."""
    spare = [at for at in sample.filled if at not in columns.roles() and sample.is_numeric(at)]
    if spare and not sample.header:
        raise doubt(
            sample,
            f"{sample.title(spare[0])} has no name",
            [
                (columns._replace(weight=spare[0]), "if each file is one snapshot"),
                (columns._replace(time=spare[-1]), "if the rows have their own times"),
            ],
        )
    return columns


def _settle(sample: Sample, readings: list[Columns], named: bool, two_sided: bool) -> Columns:
    """The one reading that is left once the values of the node columns have been heard."""
    options = []
    for reading in readings[:6]:
        better = [] if two_sided or sample.table.declared else endpoints.rivals(sample, reading)
        clear = bool(better) and endpoints.is_clear_winner(sample, reading, better)
        options += [reading._replace(source=a, target=b) for a, b in better[:2]] + [reading] * (not clear)
        if not better and not named:
            options += [
                reading._replace(source=a, target=b) for a, b in endpoints.other_text_pairs(sample, reading)
            ]
    if len(options) > 1:
        spells = [*filter(None, (periods.unnamed_end(sample, option) for option in options))][:1]
        likely = bool(spells) and (bool(sample.header) or sample.is_stamps(spells[0].time or 0))
        unnamed = [each for each in options if sample.name(each.time or 0) not in names.ALL | {""}]
        tied = [x._replace(time=None, tie=x.time) for x in unnamed if "0" in sample.values(x.time or 0)]
        options = tied[:2] + (spells + options if likely else options[:4] + spells)
    elif dated := periods.unnamed_date_parts(sample, options[0]):
        options.insert(0, dated)
    if len(options) == 1:
        return options[0]
    flags = dict.fromkeys(_completed(sample, option).as_flag(sample.table.header) for option in options)
    raise InputError(
        f"The columns of {sample.table.reading.file} ({sample.shown()}) can be read in more than one way: "
        f"pass {' or '.join(list(flags)[:5])}."
    )


def _completed(sample: Sample, columns: Columns) -> Columns:
    """A reading to advise: following it must not turn a row that says "no link" into one."""
    spare = [at for at in sample.filled if at not in columns.roles() and at > columns.source]
    binary = [at for at in spare if ties.is_binary(sample, at) and sample.name(at) not in names.FLAG]
    with suppress(InputError):
        columns = ties.with_change(sample, columns)
    untied = columns.change is None and columns.tie is None
    return columns._replace(tie=binary[0]) if len(binary) == 1 and untied else columns


def _check_unnamed_time(sample: Sample, columns: Columns, time: int, named: bool) -> None:
    if not sample.header or sample.is_stamps(time):
        return
    if ties.is_binary(sample, time):
        raise doubt(
            sample,
            f"{sample.title(time)} holds only 0 and 1",
            [
                (columns._replace(time=None, tie=time), "if 0 is no link"),
                (columns, "if they are two snapshots"),
            ],
        )
    if np.nanmax([*sample.numbers(time), 0]) < 1000 and named:
        warn(f"{sample.title(time)} was taken for the time: if it is not, pass --columns.")


def _check_direction(sample: Sample, columns: Columns, meaning: Meaning) -> None:
    """An arc of statnet runs from its tail to its head, and a knowledge graph's fact from head to tail."""
    source, target = sample.name(columns.source), sample.name(columns.target)
    head_first = ("head" in source and "tail" in target and columns.source < columns.target) or (
        "tail" in source and "head" in target and columns.target < columns.source
    )
    if head_first and (meaning.directed or meaning.bipartite):
        head, tail = sorted(columns[:2])
        raise doubt(
            sample,
            "head and tail do not tell the direction",
            [
                (columns._replace(source=head, target=tail), "for head to tail, as in knowledge graphs"),
                (columns._replace(source=tail, target=head), "for tail to head, as in statnet"),
            ],
        )


def _warn_of_unused(sample: Sample, columns: Columns) -> None:
    header = sample.table.header
    if copied := [
        at for at in sample.filled if sample.name(at) in names.COPIED and at not in columns.roles()
    ]:
        flag = columns._replace(more_targets=(*columns.more_targets, *copied)).as_flag(header)
        warn(f"{sample.title(copied[0])} is not used: to link its recipients too, pass {flag}.")
    if (
        columns.time is None
        or set(sample.filled) <= set(columns.roles())
        or not sample.is_stamps(columns.time)
    ):
        return
    spell = periods.unnamed_end(sample, columns)
    if spell is None or spell.end is None or sample.num_equal(columns.time, spell.end) == len(sample.rows):
        return
    cause = f"{sample.title(spell.end)} holds later times"
    if names.LEFT.search(sample.name(spell.end)):
        raise doubt(sample, cause, [(spell, "if links last until then"), (columns, "if they do not")])
    warn(f"{cause}: if links last until then, pass {spell.as_flag(header)}.")


def _not_found(sample: Sample, likeliest: Columns | None) -> InputError:
    name = sample.table.reading.file
    if likeliest is None or len(sample.filled) < 2:
        return InputError(
            f"{name} has one column ({sample.shown()}), not source, target and time: pass --separator."
        )
    weights = [at for at in names.find(sample.header, names.WEIGHT) if sample.is_numeric(at)]
    likeliest = _completed(sample, likeliest._replace(weight=weights[0] if weights else None))
    return InputError(
        f"Found no time in the columns of {name} ({sample.shown()}): name it, as in --columns "
        f"source=1,target=2,time=3; give one file for each snapshot; or pass "
        f"{likeliest.as_flag(sample.table.header)} to read a single snapshot."
    )
