"""Terms as text, such as `activity(tau=0.5) + level + memory`."""

import dataclasses
import difflib
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.priors import parse_prior, public_fields
from dpgm_ppl.models.rate import (  # noqa: F401  (importing a term makes it known)
    activity,
    burst,
    categories,
    closure,
    factor,
    group_level,
    heavy,
    lag,
    level,
    memory,
    mutual,
    node,
    pair,
    reciprocity,
    spike,
)
from dpgm_ppl.models.rate.contrasts import Product
from dpgm_ppl.models.rate.term import KNOWN, Term
from dpgm_ppl.models.rate.vocabulary import nearest_term

Terms: TypeAlias = str | Term | Iterable[str | Term]
# Under these priors a link brings well under one further link on average, however long the series.
FADING = {
    "memory": "memory(prior=Gamma(0.5, 15), decays=[0, 0.6, 0.9])",
    "reciprocity": "reciprocity(prior=Gamma(0.5, 30), decays=[0, 0.6, 0.9])",
    "closure": "closure(prior=Gamma(0.5, 15))",
}
_EXAMPLES = {"lag": "lag(link)", "product": "match(sex):lag(link)"}
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)  # a quoted name, or one character


def read_terms(given: Terms | None, spelled: Mapping[str, str] = {}) -> tuple[Term, ...]:
    """The terms of a formula, of a term, or of a list of either. A name in `spelled` stands for its text."""
    terms: list[Term] = []
    for item in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if isinstance(item, Term):
            terms.append(item)
        elif isinstance(item, str):
            texts = _split(item, "+") if item.strip() not in ("", "none") else []
            terms += [_read_term(spelled.get(text, text)) for text in texts]
        elif isinstance(item, type) and issubclass(item, Term):
            raise InputError(f"terms takes a term, not its class: write terms.{item.__name__}().")
        elif item is not None:
            raise InputError(f'{item!r} is not a term: write a formula, such as "activity + memory".')
    sites = [term.site for term in terms]
    if repeated := [site for site in sites if sites.count(site) > 1]:
        raise InputError(f"The term {repeated[0]} is given twice: list it once.")
    return tuple(terms)


def add_terms(terms: tuple[Term, ...], more: Terms) -> tuple[Term, ...]:
    """`terms` and then `more`, of which one that is there already takes the earlier one's place.

    Beside the presets' memory, an additive term that is named without settings fades as that does.
    """
    spelled = FADING if _read_term(FADING["memory"]) in terms else {}
    return tuple({term.site: term for term in (*terms, *read_terms(more, spelled))}.values())


def settled(terms: tuple[Term, ...], network: DynamicNetwork | Observations) -> tuple[Term, ...]:
    """The terms on this kind of links: one with a ? stays only if it suits them."""
    kept = (term for term in terms if not term._optional or term.suits(network))
    return tuple(dataclasses.replace(term, _optional=False) if term._optional else term for term in kept)


def format_terms(terms: Iterable[Term]) -> str:
    """A formula with every setting written out."""
    return " + ".join(repr(term) + "?" * term._optional for term in terms)


def _read_term(text: str) -> Term:
    if text.endswith("?"):
        term = _read_term(text[:-1].strip())
        if type(term).suits is Term.suits:
            raise InputError(
                f"A ? leaves a term out where the kind of links rules it out, and {term.name} takes none."
            )
        return dataclasses.replace(term, _optional=True)
    if len(parts := _split(text, ":")) > 1:
        return Product.of([_read_term(part) for part in parts])
    if len(parts := _split(text, "*")) > 1:
        raise InputError(f"A formula has no *: write {' + '.join(parts)} + {':'.join(parts)}.")
    call = re.fullmatch(r"(\w+)\s*(?:\((.*)\))?", text, re.DOTALL)
    if call is None or call[1] not in KNOWN:
        raise _unknown(text, call[1] if call else "")
    kind = KNOWN[call[1]]
    fields = {field.name: field for field in public_fields(kind)}
    settings = dict[str, Any]()
    needed = [name for name, field in fields.items() if field.default is field.default_factory]
    for argument in _split(call[2], ",") if (call[2] or "").strip() else []:
        named = re.fullmatch(r"(\w+)\s*=\s*(.*)", argument, re.DOTALL)
        name, value = named.groups() if named else ("".join(needed), argument)
        if name not in fields or name in settings or not value:
            raise InputError(
                f"Cannot read {argument!r} in the term {text}: {kind.name} takes "
                f"{', '.join(f'{field}=' for field in fields)}, each once."
            )
        is_text = "str" in str(fields[name].type).split(" | ")
        settings[name] = _unquoted(value) if is_text else parse_prior(f"{kind.name} {name}", value)
    if lacking := [name for name in needed if name not in settings]:
        raise InputError(
            f"The term {text} needs a {lacking[0]}, as in {_EXAMPLES.get(kind.name, f'{kind.name}(age)')}."
        )
    if kind is Product:
        return Product.of(
            [_read_term(part) for part in _split(settings["column"], ":")], settings.get("prior")
        )
    return kind(**settings)


def _unknown(text: str, word: str) -> InputError:
    if nearest := nearest_term(word):
        return InputError(f"Unknown term {text!r}: our nearest to {word} is {nearest}.")
    close = difflib.get_close_matches(word.lower(), KNOWN, 1)
    cause = f"Unknown term {text!r}" if text else "A + has no term beside it"
    guess = f" (did you mean {close[0]}?)" if close else ""
    names = ", ".join(sorted(set(KNOWN) - {"factor", "product"}))
    return InputError(f"{cause}{guess}: the terms are {names}, joined by +.")


def _unquoted(text: str) -> str:
    if len(text) < 2 or text[0] != text[-1] or text[0] not in "'\"":
        return text
    try:
        return json.loads(text, strict=False)
    except ValueError:
        return text[1:-1]


def _split(text: str, mark: str) -> list[str]:
    """The parts between the marks that stand outside all brackets and quotes."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[")) - (token in (")", "]"))
        if token == mark and not depth:
            parts.append("")
        else:
            parts[-1] += token
    if depth:
        raise InputError(f"The brackets of {text!r} do not match: close each one that is opened.")
    return [part.strip() for part in parts]
