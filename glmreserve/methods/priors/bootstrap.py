"""The bootstrap of the methods with a prior."""

from collections.abc import Sequence

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.priors.pattern import Pattern
from glmreserve.methods.priors.projection import PriorProjection
from glmreserve.methods.priors.rules import EXACT_PRIOR
from glmreserve.notes import say
from glmreserve.regression.process import draw
from glmreserve.warn import assumption_warning


class PriorBootstrap(Simulator):
    """Refits the pattern, moves the prior, and draws each cell as an over-dispersed gamma."""

    def __init__(
        self,
        projection: PriorProjection,
        pattern: Pattern,
        names: Sequence[str],
        *,
        dispersion: float,
        prior_cv: float,
        correlation: float,
    ) -> None:
        self._projection = projection
        self._pattern = pattern
        self._dispersion = dispersion
        self._log_prior_sd = np.sqrt(np.log1p(prior_cv**2))
        self._correlation = correlation
        self.names = names
        self.size = int(projection.grid.future.sum())

        self._pattern_simulator: Simulator | None = None
        is_stored = pattern.fit is not None and pattern.fit.model._is_stored
        if pattern.fit is not None and not is_stored:
            self._pattern_simulator = pattern.fit._forecast.simulator_with({})
            self.size = max(self.size, self._pattern_simulator.size)
        self._conversion = pattern.conversion()

        treatment = "fixed" if self._pattern_simulator is None else "refitted"
        self.description = f"pattern {treatment}, prior cv {prior_cv:g}, gamma process"
        rules = projection.rules
        if prior_cv == 0 and rules._prior_uncertainty is not None:
            self.caveat = EXACT_PRIOR
        if prior_cv == 0 and not rules._responsiveness().follows_claims:
            warning = assumption_warning(
                "The prior is taken as exact, so this range has process error only and is far too "
                "narrow.",
                say("Give {prior_cv}, or let gr.select take the range from another fit."),
            )
            self.notes = [warning]
        elif is_stored:
            warning = assumption_warning(
                "The pattern is a loaded fit's, so it counts as exact and the range is too narrow.",
                say("Give {pattern} that fit's refit()."),
            )
            self.notes = [warning]

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        shares = self._patterns(rng, count)
        levels = self._prior_levels(rng, count)
        # Where the claims so far set the level of the future ones, their noise is estimation error.
        actual = np.tile(self._projection.grid.latest[:, None], count)
        latest = draw(rng, "gamma", actual, self._dispersion, 1)
        means, prior = self._projection.project(shares, latest, levels)
        outcomes = draw(rng, "gamma", means, self._dispersion, 1)
        return Draws(means, outcomes, np.vstack([prior, shares]))

    def shares(self, solution: Array) -> Array:
        """Give each replicate's pattern, which follows its priors in the solution."""
        return solution[self._projection.grid.shape[0] :]

    def _patterns(self, rng: np.random.Generator, count: int) -> Array:
        """Draw a pattern for each replicate from the fit that gave it, or else repeat it."""
        source = self._pattern.fit
        given = self._pattern.shares[:, None]
        if source is None or self._pattern_simulator is None:
            return np.tile(self._projection.on_grid(given), count)
        draws = self._pattern_simulator.draw(rng, count)
        shares = self._pattern_simulator.shares(draws.solution)
        if shares is None:  # a method without a pattern of its own: take its completed square's
            shares = np.tile(np.nansum(source._grid.incremental, axis=0)[:, None], count)
            np.add.at(shares, source._grid.future_cells[1], draws.means)
        if self._conversion is not None:
            moves = shares / shares.sum(axis=0) - source.pattern.to_numpy()[:, None]
            shares = given + self._conversion @ moves
        return self._projection.on_grid(shares)

    def _prior_levels(self, rng: np.random.Generator, count: int) -> Array:
        """Draw lognormal factors with a mean of 1 for the priors: one for all, or one for each."""
        errors = rng.standard_normal(count)
        if self._log_prior_sd > 0 and self._correlation < 1:
            apart = rng.standard_normal((self._projection.grid.shape[0], count))
            errors = np.sqrt(self._correlation) * errors + np.sqrt(1 - self._correlation) * apart
        return np.exp(self._log_prior_sd * errors - self._log_prior_sd**2 / 2)
