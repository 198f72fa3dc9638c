"""Chains of work that are drawn at random: data, any registered method, and views in any order.

A chain is drawn once from its seed, and can then be run in any `Variant` or on earlier data.
"""

import inspect
from dataclasses import MISSING, dataclass, field, fields, replace

import numpy as np

import glmreserve as gr
from glmreserve import registry
from glmreserve.laws.of_results import saved_and_loaded
from glmreserve.results.views.base import VIEWS, viewed
from tests.laws.data import Line, Triangles, Variant

REPLICATES = 200
# The measure that a model's field takes, by the field's name.
MEASURES = {"paid": "paid", "incurred": "incurred", "outstanding": "outstanding"}
MEASURES |= {"reported_counts": "reported", "closed_counts": "closed"}
# Values to try for an option, in any model that has one of that name.
OPTIONS = {
    "tail": [1.05],
    "tail_periods": [2],
    "exclude": ["(origin == origin.min()) & (dev == 2)"],
    "weights": ["1 + 0.1 * (dev > 2)"],
    "last": [3],
    "trend": [0.03],
    "decay": [0.8],
    "prior_cv": [0.1],
    "full_exposure": [True],
    "family": ["gamma", "tweedie"],
    "formula": ["C(origin) + dev + np.log(dev)", "C(origin) + s(dev)"],
    "until": [30.0],
    "incurred": ["incurred"],
    "reported_counts": ["reported"],
}
# These take a tenth of a second or more, so they are drawn less often, and on small data only.
SLOW = {"RandomEffects", "ChangingSettlementRate", "RandomWalk", "GeneralizedLossRatio"}
SLOW_SHARE = 0.3
LARGE_SHARE = 0.04
MOST_NEW_CELLS = 12
STEPS = ["bootstrap", "select", "combine", "load", "refit", "segment"]
COMPANIONS = ["paid", "incurred", "prior", "cape cod", "on-level cape cod"]
PARTNERS = ["other line", "other grain", "other part"]


def pick(rng, items, weights=None):
    shares = None if weights is None else np.divide(weights, np.sum(weights))
    return items[rng.choice(len(items), p=shares)]


@dataclass(frozen=True)
class Chain:
    seed: int
    line: Line
    other_line: Line  # of any grain, at the same valuation
    method: str
    measure: str
    options: dict
    pooled: bool  # whether the model is of two lines at once
    steps: tuple  # each a name, and what was drawn for it

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        method = pick(rng, registry.METHODS, [SLOW_SHARE ** (x in SLOW) for x in registry.METHODS])
        large = method not in SLOW and rng.random() < LARGE_SHARE
        line = Line.drawn(rng, large)
        kind = getattr(gr, method)
        optional = [x.name for x in fields(kind) if x.default is not MISSING]
        options = {
            name: pick(rng, OPTIONS[name])
            for name in optional
            if name in OPTIONS and rng.random() < 0.25
        }
        if "loss_ratio" in optional:
            options["loss_ratio"] = 0.7
        if large and "s(dev)" in options.get("formula", ""):
            del options["formula"]
        takes_one = fields(kind)[0].name != "book"
        pooled = kind._takes_books and not (takes_one and rng.random() < 0.7)
        measure = "incurred" if "incurred" not in options and rng.random() < 0.3 else "paid"
        steps = [cls._drawn_step(rng) for _ in range(pick(rng, [0, 1, 2, 3, 4], [1, 3, 4, 3, 2]))]
        other = Line.drawn(rng, valuation=line.valuation)
        return cls(seed, line, other, method, measure, options, pooled, tuple(steps))

    @staticmethod
    def _drawn_step(rng):
        name = pick(rng, [*VIEWS, *STEPS], [2] * len(VIEWS) + [2, 3, 2, 2, 0.5, 1])
        if name == "select":
            companions = rng.choice(COMPANIONS, rng.integers(1, 3), replace=False).tolist()
            return name, (tuple(companions), bool(rng.random() < 0.25))
        if name == "combine":
            return name, (pick(rng, PARTNERS), pick(rng, [0.0, 0.3]))
        return name, None

    @property
    def simulates_a_book(self):
        """Whether any segment may be simulated, with a seed that depends on its name."""
        return any(name == "combine" for name, _ in self.steps)

    @property
    def simulates_a_year(self):
        """Whether to simulate the one-year view, as a third of the chains with few data do."""
        lines = [self.line, *([self.other_line] if self.simulates_a_book else [])]
        new_cells = sum(line.origins * 12 / line.dev_months for line in lines)
        return new_cells <= MOST_NEW_CELLS and self.method not in SLOW and self.seed % 3 == 0

    def refitted(self, steps):
        """Give the results of so many steps, where all that is loaded is fitted again."""
        changed = [("refit", None) if x[0] == "load" else x for x in self.steps[:steps]]
        return replace(self, steps=tuple(changed)).run().results

    def run(self, variant=None, months=0):
        return Run(self, variant or Variant(), months)


class FitRefused(Exception):
    """The model itself was refused, so that the chain has no results."""

    def __init__(self, refusal, make):
        self.refusal = refusal
        self.make = make  # which fits again, with other options or with another method


@dataclass
class Run:
    """Does a chain's work. A step that is refused is skipped, and its refusal is kept."""

    chain: Chain
    variant: Variant
    months: int  # before the valuation
    taken: list = field(default_factory=list)
    refusals: list = field(default_factory=list)  # each with the results, the step and its place

    def __post_init__(self):
        self.data = self.triangles(self.chain.line)
        self.views = []  # which have been taken, and which a companion needs too
        try:
            self.results = self.fitted()
        except gr.ReservingError as refusal:
            raise FitRefused(refusal, self.fitted) from None
        for place, (name, detail) in enumerate(self.chain.steps):
            step = self.step(name, detail)
            try:
                self.results = step(self.results)
            except gr.ReservingError as refusal:
                self.refusals.append((refusal, self.results, step, place))
            else:
                self.taken.append(name)

    def triangles(self, line):
        return Triangles(line, self.variant, self.months)

    def number(self, value):
        if self.variant.numpy and type(value) in (int, float):
            return np.array(value)[()]
        return value

    def named(self, items):
        pairs = [(self.variant.prefix + name, item) for name, item in items.items()]
        return dict(pairs[::-1] if self.variant.reverse else pairs)

    def fitted(self, method=None, **changes):
        chain = self.chain
        kind = getattr(gr, method or chain.method)
        names = [x.name for x in fields(kind)]
        options = {x: self.number(value) for x, value in chain.options.items() if x in names}
        if method is not None:
            options = {"loss_ratio": 0.7} if "loss_ratio" in names else {}
        for each in fields(kind):
            if each.default is MISSING or each.name in options.keys() & MEASURES.keys():
                options[each.name] = self.data[MEASURES.get(each.name, chain.measure)]
        if chain.pooled and kind._takes_books:
            other = self.triangles(chain.line.other_part())
            lines = self.named({"first": self.data, "second": other})
            if any(name in ("bootstrap", "select") for name, _ in chain.steps):
                lines = dict(sorted(lines.items()))  # one model draws its segments in their order
            options[names[0]] = {x: data[chain.measure] for x, data in lines.items()}
            if "formula" in names:
                terms = options.get("formula", "C(origin) + C(dev)")
                options["formula"] = terms.replace("C(origin)", "C(segment):C(origin)")
        model = kind(**options | changes)
        if self.variant.edit and chain.pooled and kind._takes_books:
            options[names[0]].clear()
        if "seed" in inspect.signature(model.fit).parameters:
            return model.fit(seed=self.number(1), n=self.number(REPLICATES))
        return model.fit()

    def step(self, name, detail):
        if name in VIEWS:
            return lambda fit: self.view(fit, name)
        if detail is None:
            return getattr(self, name)
        return lambda fit: getattr(self, name)(fit, *detail)

    def view(self, fit, name):
        view = VIEWS[name].example(fit)
        if name == "unpaid" and not self.views and not fit.segments:
            view = VIEWS[name](self.data["paid"])
        results = viewed(fit, view)
        self.views.append(name)
        return results

    def like(self, fit, other):
        """Put another fit on the basis that the views so far have given the results."""
        if np.any(fit._basis.share != 1) and not fit.segments:
            other = other * other._grid.by_origin(fit._basis.shares)
        return other.earned() if fit._basis.is_earned else other

    def bootstrap(self, fit):
        return fit.bootstrap(self.number(REPLICATES), seed=self.number(2))

    def load(self, fit):
        return saved_and_loaded(fit)

    def refit(self, fit):
        return saved_and_loaded(fit).refit()

    def segment(self, fit):
        name = self.variant.prefix + "first"
        return fit[name] if name in fit.segments else fit

    def companion(self, name):
        if name in ("paid", "incurred"):
            return gr.ChainLadder(self.data[name], last_sigma="loglinear").fit()
        paid = self.data["paid"]
        if name == "prior":
            return gr.BornhuetterFerguson(paid, self.number(0.72), prior_cv=self.number(0.1)).fit()
        levels = np.linspace(1.3, 1.0, paid.shape[0]) if "on-level" in name else 1.0
        if paid.exposure is not None:
            exposure = paid.exposure * levels * self.variant.cape_cod_scale
            paid = gr.Triangle(paid, exposure=exposure)
        return gr.CapeCod(paid).fit()

    def select(self, fit, companions, overrides):
        fits = {"first": fit} | {x: self.like(fit, self.companion(x)) for x in companions}
        weights = {x: self.number(share) for x, share in zip(fits, (0.5, 0.3, 0.2), strict=False)}
        override = None
        if overrides and not fit.segments:
            ultimates = fit.by_origin()["ultimate"]
            override = {ultimates.index[-2]: self.number(float(ultimates.iloc[-2]) * 1.1)}
        given = self.named(fits), self.named(weights), override
        selection = gr.select(*given)
        if self.variant.edit:
            for each in filter(None, given):
                each.clear()
        return selection

    def combine(self, fit, partner, correlation):
        line = self.chain.line.other_part()
        if partner == "other line":
            line = replace(line, premium_seed=line.seed)
        elif partner == "other grain":
            line = self.chain.other_line
        data = self.triangles(line)
        measure = "incurred" if fit._basis.noun == "IBNR" else "paid"
        other = gr.ChainLadder(data[measure]).fit()
        if isinstance(fit, gr.SimulatedResults):
            other = self.bootstrap(other)
        if fit._basis.is_earned:
            other = other.earned()
        fits = self.named({"first": fit, "second": other})
        book = gr.combine(fits, self.number(correlation))
        if self.variant.edit:
            fits.clear()
        return book
