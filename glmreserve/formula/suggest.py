"""The formula that can forecast and is nearest to one that can't."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, product

from glmreserve.formula.text import Term, formula_of, terms_of
from glmreserve.formula.variables import names_in

_MOST_TRIED = 40
_PLAIN = ("C(origin) + C(dev)", "C(origin) + dev + np.log(dev)", "origin + dev + np.log(dev)")
# What it costs to lose an effect altogether. Smoothing one costs 1.
_LOSS = {"dev": 12.0, "origin": 6.0}


def _choices(term: Term, others: Sequence[Term]) -> Iterator[tuple[float, list[Term]]]:
    """What may stand in a term's place, each with its distance from it."""
    yield 0.0, [term]
    names = {name for code in term for name in names_in(code)}
    elsewhere = {name for other in others for code in other for name in names_in(code)}
    lost = [_LOSS[name] for name in names - elsewhere if name in _LOSS]
    # A part of the curve in dev shapes the whole forecast, so it goes after the origins.
    yield sum(lost) or (0.5 if len(term) > 1 else 6.5 if names & {"dev"} else 1.5), []
    if len(term) == 1 and (knots := re.fullmatch(r"(.*knots=\[)([^]]*,[^]]*)(\].*)", term[0])):
        bends = knots[2].split(",")
        for fewer in (bends[:-1], bends[1:]):
            yield 0.3, [(knots[1] + ",".join(fewer).strip() + knots[3],)]
    if len(term) > 1:
        yield 0.7, [(code,) for code in term]
    elif found := re.fullmatch(r"C\((\w+)(?:,.*)?\)|(\w+)_label", term[0]):
        name = (found[1] or found[2]).removesuffix("_label")
        yield 1.0 + 0.1 * (name != "calendar"), [(name,), *[("np.log(dev)",)] * (name == "dev")]
        yield 2.0, [(name,)]


def nearest(formula: str, blamed: Sequence[Term], works: Callable[[str], bool]) -> str | None:
    """The least change to the `blamed` terms that `works`, or else a plain formula that does."""
    terms = terms_of(formula)
    changed = [term for term in terms if term in blamed][-5:]
    options = [
        list(_choices(term, [x for x in terms if x != term]))
        if term in changed
        else [(0.0, [term])]
        for term in terms
    ]
    ranked = sorted(product(*options), key=lambda choice: sum(cost for cost, _ in choice))
    texts = (
        formula_of(dict.fromkeys(t for _, new in choice for t in new)) for choice in ranked[1:]
    )
    keeps_dev = (text for text in texts if "dev" in text or "dev" not in formula)
    return next(filter(works, [*islice(keeps_dev, _MOST_TRIED), *_PLAIN]), None)
