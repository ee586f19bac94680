"""`calibrate`: the smallest θ that would have kept ε in the user's own history."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.errors import InputError, option_error
from pp_wdro.files.source import FilePath
from pp_wdro.grid.tables import INJECTION_SIGN, Net
from pp_wdro.lp.call import one_call
from pp_wdro.options.checked import Options
from pp_wdro.results.result import DispatchResult
from pp_wdro.runtime.clock import Progress, progress_bar
from pp_wdro.solving.context import Context
from pp_wdro.studies.calibration_result import CalibrationResult, risk_curve, summarise
from pp_wdro.studies.checkpoint import Checkpoint
from pp_wdro.studies.correlation import hours_per_independent_one, share_bound
from pp_wdro.studies.hours import Hour, HourRunner, Setup, require_prepare
from pp_wdro.studies.losses import Losses
from pp_wdro.studies.no_radius import more_hours, no_radius, too_many_lost
from pp_wdro.studies.past import Past, read_past
from pp_wdro.studies.radius_search import RadiusSearch, ladder
from pp_wdro.studies.workers import FAILED, INFEASIBLE, Row, diverges, require_executor, shedding_row, status_of
from pp_wdro.uncertainty.calibration import samples_needed
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS
from pp_wdro.validation.validate import validate_net

# Multiples of the outcome's distance from the mean of its samples. The first is the outcome itself.
_STRETCHES = np.array([1.0, 1.03, 1.06, 1.1, 1.15, 1.25, 1.4, 1.7, 2.0, 3.0])
_LEAST_RARE_HOURS = 10
_USUAL_PASSES = 2.3
# Fewer hours without a dispatch would not show which cause is the commonest.
_LEAST_LOST_HOURS = 3
_SMALLEST_MW, _LARGEST_THETA = 1e-3, 1e6


@one_call
def calibrate(
    net: Net,
    forecast: pd.DataFrame | FilePath,
    actual: pd.DataFrame | FilePath,
    *,
    times: Iterable[Any] | None = None,
    n: int = 300,
    lead: Any = "24h",
    update: bool = False,
    prepare: Callable[[Net, Any], None] | None = None,
    checkpoint: FilePath | None = None,
    executor: Executor | None = None,
    progress: Progress = "auto",
    **options: Any,
) -> CalibrationResult:
    """Find the smallest θ at which the share of violated past hours is at most `epsilon`, at `confidence`.

    Each hour is dispatched on what was known then, as in `backtest`, whose arguments these are. An hour with no
    dispatch, or whose AC flows diverge, counts as violated, and the bound allows for correlation between hours. It
    takes about as long as two backtests. The net is not changed.

    Parameters
    ----------
    times
        The hours to judge by. Some hundreds, spread over all seasons, say nearly as much as every hour.
        One that is given several times counts once.
    options
        Those of `run_scdispatch`, without `theta`. The result holds for these options and this `n`, and with
        `update`, for this `lead` alone.

    Raises
    ------
    InputError
        Also if there are too few hours to show `epsilon`. It says how many are needed.
    InfeasibleDispatch, SolverError
        If no θ passes; the second if that is for hours that failed with an error. It comes as soon as too many hours
        have no dispatch at θ = 0, with their commonest cause and what would help.
    """
    require_executor(executor)
    require_prepare(prepare)
    if not isinstance(options.get("theta", "auto"), str):
        raise option_error("theta", "this is what a calibration finds, so leave it out")
    past = read_past(
        net, forecast, actual, times, n, lead, options, update=update, is_prepared=prepare is not None, each_once=True
    )
    settings = past.options
    if settings.method not in METHODS_WITH_RADIUS:
        advice = Message("; use ", Setting("method", "joint"), " or ", Setting("method", "polyset"))
        raise InputError(Message(Setting("method", settings.method), " has no θ to calibrate", advice))
    evidence = _Evidence(past)
    evidence.require_enough()
    # At a fixed θ, the confidence has no part in a dispatch.
    stored = replace(settings, confidence=Options.confidence)
    store = None if checkpoint is None else Checkpoint(checkpoint, "calibration", net, stored)
    judge = partial(_outcome, low=past.plants.low, high=past.plants.high)
    losses: dict[float, Losses] = {}

    with progress_bar(progress, total=0, desc="pp_wdro: calibrate", unit="hour") as bar:
        runner = HourRunner(executor, store, past.cache, bar)

        def solve(theta: float, numbers: list[int]) -> list[Row]:
            hours = [past.hours[number] for number in numbers]
            bar.total = max(bar.total, bar.n + len(hours), round(_USUAL_PASSES * len(past.hours)))
            bar.set_postfix_str(f"θ = {theta:g}", refresh=False)
            setup = Setup(net, past.plants.keys, replace(settings, theta=theta), prepare, judge, (theta,))
            lost = losses.setdefault(theta, Losses(setup))

            def watch(hour: Hour, row: Row) -> None:
                lost.add(hour, row)
                # No larger θ gives a dispatch to an hour that has none at 0.
                if theta == 0 and evidence.is_hopeless(lost.count(INFEASIBLE) + lost.count(FAILED)):
                    raise too_many_lost(past, lost)

            rows = runner.run(setup, hours, watch)
            return [rows[hour.position] for hour in hours]

        search = RadiusSearch(len(past.hours), solve, lambda lost: evidence.bound(lost) <= settings.epsilon)
        guess, largest = _radius_scales(past)
        radii = ladder(largest)
        theta = search.smallest_passing(radii, guess)
        if theta is None:
            raise no_radius(past, risk_curve(past, search, evidence.independent_hours), search, losses)
        # The curve should also show what more caution would bring.
        search.look_at(next((radius for radius in radii if radius >= (2 * theta or guess)), radii[-1]))
    return summarise(past, search, theta, evidence.independent_hours)


class _Evidence:
    """What these hours can show about the share of hours that are lost."""

    def __init__(self, past: Past) -> None:
        self._past = past
        stamps = past.stamps[[hour.position for hour in past.hours]]
        self._clock_hours = ((stamps - stamps.min()) / pd.Timedelta(hours=1)).to_numpy()
        # A few violations cannot show that they come in spells, but the most surprising outcomes can.
        self._least_effect = hours_per_independent_one(self._clock_hours, _most_surprising(past)) if len(stamps) else 1

    def independent_hours(self, lost: Bools) -> float:
        return len(lost) / max(self._least_effect, hours_per_independent_one(self._clock_hours, lost))

    def bound(self, lost: Bools) -> float:
        return share_bound(float(lost.mean()), self.independent_hours(lost), self._past.options.confidence)

    def is_hopeless(self, lost_count: int) -> bool:
        """Whether so many lost hours fail even if all others hold, and however they are spread."""
        hours, options = len(self._past.hours), self._past.options
        # From a confidence of a half, spells of lost hours can only raise the bound.
        if lost_count < _LEAST_LOST_HOURS or options.confidence < 0.5:
            return False
        return share_bound(lost_count / hours, hours / self._least_effect, options.confidence) > options.epsilon

    def require_enough(self) -> None:
        past, options = self._past, self._past.options
        independent = samples_needed(options.epsilon, options.confidence)
        if len(past.hours) >= (needed := math.ceil(independent * self._least_effect - 1e-6)):
            return
        spells = f" ({independent} if their errors were independent)" * (needed > independent)
        gaps = f", besides {len(past.missing):,} without data" * bool(past.missing)
        raise InputError(
            Message(
                f"Showing that at most {100 * options.epsilon:g}% of hours are violated, with confidence "
                f"{options.confidence:g}, takes at least {needed:,} hours to replay{spells}, and there are "
                f"{len(past.hours):,}{gaps}. ",
                more_hours(past, needed),
            )
        )


def _most_surprising(past: Past) -> Bools:
    """The share ε of the hours whose total outcome lies the most deviations from the mean of its samples."""
    signs = np.array([INJECTION_SIGN[name] for name, _ in past.plants.keys])
    totals = [(hour.samples.to_numpy() @ signs, hour.actual.to_numpy()[0] @ signs) for hour in past.hours]
    surprise = np.array([abs(actual - samples.mean()) / (samples.std() + _SMALLEST_MW) for samples, actual in totals])
    share = max(past.options.epsilon, min(_LEAST_RARE_HOURS / len(surprise), 0.25))
    return surprise > np.quantile(surprise, 1 - share)


def _radius_scales(past: Past) -> tuple[float, float]:
    """A first guess, and a θ beyond which nothing is gained. A radius θ protects about θ / ε MW around the samples."""
    deviations = [hour.samples.to_numpy().std(axis=0).mean() for hour in past.hours]
    distances = [np.abs(hour.samples.to_numpy() - hour.actual.to_numpy()).sum(axis=1).max() for hour in past.hours]
    epsilon, farthest = past.options.epsilon, max(*distances, _SMALLEST_MW)
    return epsilon * float(np.mean(deviations)) / 10, min(2 * epsilon * farthest, _LARGEST_THETA)


def _outcome(
    net: Net, setup: Setup, hour: Hour, result: DispatchResult, context: Context, low: Floats, high: Floats
) -> Row:
    """`headroom` is the least stretch of the outcome that breaks a limit."""
    actual, centre = hour.actual.to_numpy()[0], hour.samples.to_numpy().mean(axis=0)
    stretched = actual + np.outer(_STRETCHES - 1, actual - centre)
    outcomes = pd.DataFrame(stretched.clip(np.fmin(low, actual), np.fmax(high, actual)), columns=hour.actual.columns)
    # The replay is in DC, and cannot vouch for a state that has no AC solution.
    violated = validate_net(net, outcomes, context).violated | diverges(result)
    headroom = float(_STRETCHES[violated].min(initial=2 * _STRETCHES[-1]))
    planned = {"status": status_of(result), "cost": result.cost, "skipped_outages": len(result.skipped)}
    return {**planned, **shedding_row(result), "violated": bool(violated[0]), "headroom": headroom}
