"""Holding one chain to the laws. Those on results alone are in the package."""

import warnings
from collections import Counter
from dataclasses import fields, replace
from functools import partial

import numpy as np

import glmreserve as gr
from glmreserve.laws import of_results as laws
from glmreserve.laws.answers import QUESTIONS, answers_of, require_close, require_same, size_of
from tests.laws import cures
from tests.laws.chains import FitRefused
from tests.laws.data import Variant

# A search or a sampler ends in other last digits when its data do.
SEARCHED = {"RandomEffects", "ChangingSettlementRate", "RandomWalk", "GrowthCurve"}
SEARCH_TOLERANCE = 1e-3
TOLERANCE = 1e-6


def tolerance(chain):
    options = chain.options
    is_searched = chain.method in SEARCHED or "s(dev)" in options.get("formula", "") or chain.pooled
    return SEARCH_TOLERANCE if is_searched else TOLERANCE


def earlier_run(run):
    """Do the same work one development period before, if every step goes as it did."""
    try:
        earlier = run.chain.run(months=run.chain.line.dev_months)
    except FitRefused:
        return None
    return earlier if earlier.taken == run.taken else None


def the_bridge_adds_up(run, rng, counts):
    earlier = earlier_run(run)
    if earlier is None:
        return
    for before in (earlier.results, laws.saved_and_loaded(earlier.results)):
        laws.refusals_of(before, {"roll_forward": lambda x: laws.bridge_adds_up(x, run.results)})
    later = run.results.triangle
    more = {
        "roll_forward()": lambda fit: gr.roll_forward(fit, run.results).by_origin(),
        "actual_vs_expected()": lambda fit: fit.actual_vs_expected(later).by_origin()[
            ["expected", "actual", *(["se"] if np.isfinite(fit.se) else [])]
        ],
    }
    laws.survives_saving(earlier.results, more)


def drawn_variant(chain, rng):
    return Variant(
        unit=float(rng.choice([1000.0, 1e-3, 7.3])),
        cape_cod_scale=float(rng.choice([1.0001, 3.0])),
        reverse=True,
        prefix="" if chain.simulates_a_book else "Zoë's 🚗: ",
        numpy=True,
        library=str(rng.choice(["pandas", "polars", "arrow"])),
        zone="Pacific/Auckland" if rng.random() < 0.5 else None,
        edit=True,
    )


def _compare_variant(run, variant):
    chain = run.chain
    try:
        other = chain.run(variant)
    except FitRefused as refused:
        raise AssertionError(f"In another variant, the fit is refused: {refused.refusal}") from None
    assert other.taken == run.taken, f"In another variant, the steps are {other.taken}."
    questions = dict(QUESTIONS)
    is_selection = run.results._unviewed._record.blend() is not None
    if is_selection and chain.simulates_a_year and chain.method not in SEARCHED:
        questions["one_year(simulate)"] = lambda fit: fit.one_year(
            "simulate", n=200, seed=1, progress=False
        ).run_off()[["se"]]
    expected = answers_of(run.results, questions)
    size = size_of(other.results)
    found = answers_of(other.results, questions)
    change = "In another variant"
    require_same(found, expected, change, size, factor=variant.unit, share=tolerance(chain))
    if any("has no loss ratio" in note for x in (other, run) for note in x.results.warnings):
        return  # nothing tells which of two Cape Cods has the booked premium
    ratios = [x.results.by_origin().get("loss_ratio", np.nan) for x in (other, run)]
    require_close(*ratios, "In another variant, the loss ratios differ.", share=tolerance(chain))


def what_cannot_matter_does_not(run, rng, counts):
    variant = drawn_variant(run.chain, rng)
    try:
        _compare_variant(run, variant)
    except AssertionError:
        for each in fields(variant):  # name the one change that does it, if one does
            alone = replace(Variant(), **{each.name: getattr(variant, each.name)})
            try:
                _compare_variant(run, alone)
            except AssertionError as fault:
                raise AssertionError(f"With {each.name}: {fault}") from None
        raise


def trivial_steps_change_nothing(run, rng, counts):
    laws.trivial_steps_change_nothing(run.results)


def saving_changes_nothing(run, rng, counts):
    loaded = laws.survives_saving(run.results)
    if any("refit() it before you select" in note for note in run.results.warnings):
        # A refit follows that advice, and so has a range that the saved selection lacked.
        reserves = loaded.refit().reserve, run.results.reserve
        fault = "Fitted again from a file, the reserve is another."
        require_close(*reserves, fault, size_of(loaded), tolerance(run.chain))
    else:
        laws.refits_the_same(run.results, loaded, tolerance(run.chain))


def calls_answer_or_refuse_with_a_cure(run, rng, counts):
    fit = run.results
    refused = [(x, fit, laws.CALLS[name], None) for name, x in laws.refusals_of(fit).items()]
    for refusal, results, call, place in [*run.refusals, *refused]:
        refitted = partial(run.chain.refitted, place)
        is_followed = cures.follow_for_call(
            refusal, results, call, refitted, run.chain.simulates_a_year
        )
        counts["cures followed" if is_followed else "cures left to a person"] += 1


def adds_up(run, rng, counts):
    laws.adds_up(run.results)
    fit = run.results
    grids = [fit[name].triangle._grid for name in fit.segments]
    is_read_alike = not fit._basis.is_earned and "full_exposure" not in run.chain.options
    if len(grids) == 2 and grids[0].shape == grids[1].shape and is_read_alike:
        _loss_ratio_is_that_of_the_sum(fit)


def _loss_ratio_is_that_of_the_sum(book):
    """Two segments have the exposure that adding their triangles gives, before any share."""
    segments = [book[name] for name in book.segments]
    shares = np.array([each._basis.shares for each in segments])
    volumes = np.array([each._basis.volumes for each in segments])
    if not (np.isfinite(volumes).all() and np.isfinite(book._grid.latest).all()):
        return
    try:
        first, second = (
            gr.Triangle(segment.triangle, exposure=whole.round(6))
            for segment, whole in zip(segments, volumes / shares, strict=True)
        )
        is_one_line = (first + second).exposure.equals(first.exposure)
    except gr.ReservingError:
        return
    table = book.by_origin()
    exposure = volumes.max(axis=0) if is_one_line else volumes.sum(axis=0)
    ratios = table["ultimate"].to_numpy() / exposure
    require_close(table["loss_ratio"], ratios, "The loss ratio isn't that of the triangles' sum.")


LAWS = [
    adds_up,
    the_bridge_adds_up,
    what_cannot_matter_does_not,
    trivial_steps_change_nothing,
    saving_changes_nothing,
    calls_answer_or_refuse_with_a_cure,
]


def laws_in_turn(seed):
    """Give the first law, which costs little, and one of the others by turns."""
    return [adds_up, LAWS[1 + seed % (len(LAWS) - 1)]]


def check_chain(chain, chosen=LAWS):
    """Hold a chain to some laws, and count what was done."""
    rng = np.random.default_rng([chain.seed, 1])
    counts = Counter()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # a warning of any library breaks the last law
        warnings.simplefilter("ignore", gr.ReservingWarning)
        try:
            run = chain.run()
        except FitRefused as refused:
            is_followed = cures.follow_for_fit(refused.refusal, refused.make, chain.method)
            counts["cures followed" if is_followed else "cures left to a person"] += 1
            return counts + Counter(["fits refused"])
        counts.update(f"step {name}" for name in run.taken)
        for law in chosen:
            try:
                law(run, rng, counts)
            except AssertionError as fault:
                raise AssertionError(f"{law.__name__}: {fault}\n{chain}\n{run.taken}") from fault
            counts[law.__name__] += 1
    return counts
