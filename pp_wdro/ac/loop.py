"""Solve, compare with AC flows, and correct, until those flows hold every limit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_wdro.ac.comparison import Comparison
from pp_wdro.ac.corrections import COLUMNS, LOSSES, corrected, loss_table, losses_by_node
from pp_wdro.ac.flows import AcFlows
from pp_wdro.ac.gates import limit_sizes
from pp_wdro.ac.power_flow import run_ac
from pp_wdro.ac.resolving import solve_again, staying_near
from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats
from pp_wdro.certificate.overloads import overloads
from pp_wdro.errors import InputError, SolverError, mw_text
from pp_wdro.grid.power_flow import scratch_copy
from pp_wdro.grid.tables import Net, describe
from pp_wdro.problem.offsets import Offsets
from pp_wdro.problem.problem import Problem
from pp_wdro.runtime.clock import Clock
from pp_wdro.solving.solve import Solved

MOST_ROUNDS = 25
_MOST_INFEASIBLE_ROUNDS = 4
# The slack may miss its setpoint by this share of its island's power, and at most by so many MW.
_SLACK_SHARE, _SLACK_MW = 2e-4, 0.5
# The solver aims this share below each limit, so that the next AC flows end inside it.
AIMED_INSIDE = 1e-3
# Offsets may fall freely, then by half, and from the last of these rounds on only rise.
_FREE_ROUNDS, _DAMPED_ROUNDS = 4, 8
# Another round is not worth it for this share of the cost, or of the overloads.
_COST_GAP, _OVERLOAD_GAP = 1e-3, 0.02
_RELUCTANCE = 1e-4  # of the mean cost of a MW


@dataclass(frozen=True, eq=False)
class Correction:
    """The end of the loop. If `solved` is feasible, its problems have the offsets of its own AC flows."""

    dc: Solved
    solved: Solved
    rounds: int
    losses: pd.DataFrame
    flows: AcFlows
    comparisons: list[Comparison]


# Given each step with its corrected model, and whether the AC flows of all outages have just been seen for the first
# time, it solves them again.
Resolve = Callable[[list[Solved], bool], list[Solved]]


def correct(net: Net, dc: Solved, clock: Clock) -> Correction:
    """`net` is ready for AC, and `dc` is feasible."""
    (correction,) = correct_steps([net], [dc], lambda steps, is_news: [solve_again(steps[0], is_news)], clock)
    return correction


def correct_steps(nets: Sequence[Net], dc: Sequence[Solved], resolve: Resolve, clock: Clock) -> list[Correction]:
    """It ends only when one solve holds in AC in every step."""
    steps = [_StepRounds(net, own, clock) for net, own in zip(nets, dc, strict=True)]
    solved = list(dc)
    infeasible = 0
    for number in range(MOST_ROUNDS + 1):
        with clock.stage("ac"):
            checks = [step.check(own, number) for step, own in zip(steps, solved, strict=True)]
            infeasible = 0 if all(own.dispatch.feasible for own in solved) else infeasible + 1
            settled = [bool(number) and not infeasible and step.settles(number) for step in steps]
            if all(settled):
                for check in checks:
                    check.visit(everything=True)
                settled = [step.settles(number) for step in steps]
            if all(settled):
                return [step.correction(check.as_measured(), number) for step, check in zip(steps, checks, strict=True)]
        if infeasible == _MOST_INFEASIBLE_ROUNDS or (infeasible and number == MOST_ROUNDS):
            return [step.correction(own, number) for step, own in zip(steps, solved, strict=True)]
        if number == MOST_ROUNDS:
            break
        rounds = zip(steps, solved, settled, strict=True)
        solved = resolve(
            [step.next_question(own, number, infeasible > 0, done) for step, own, done in rounds], number == 1
        )
    raise checks[settled.index(False)].unsettled()


class _StepRounds:
    """What one step carries from round to round."""

    def __init__(self, net: Net, dc: Solved, clock: Clock) -> None:
        self._net = net
        self._dc = dc
        self._clock = clock
        self._losses = pd.DataFrame(columns=list(COLUMNS[LOSSES]))
        zones = zip(dc.inputs.model.zones, dc.dispatch.zones, strict=True)
        power = sum(np.abs(own.p[zone.elements]).sum() for zone, own in zones)
        self._reluctance = _RELUCTANCE * (abs(dc.dispatch.merit) / max(power, 1e-6) or 1.0)
        self._inside = AIMED_INSIDE
        self._last_miss = np.inf

    def check(self, solved: Solved, number: int) -> _Check:
        # The model without corrections, and with the units that run now.
        pairs = zip(self._dc.inputs.model.problems, solved.inputs.model.problems, strict=True)
        self._bare = self._dc.inputs.model.with_problems([replace(own, units=now.units) for own, now in pairs])
        dc = self._dc._replace(inputs=replace(self._dc.inputs, model=self._bare)) if number else self._dc
        self._check = _Check(self._net, dc, solved, self._losses, self._clock)
        # Before the losses are scheduled, the outages' flows would say little.
        if number:
            self._check.visit(everything=number == 1)
        return self._check

    def settles(self, number: int) -> bool:
        return self._check.settles(self._inside, number)

    def correction(self, solved: Solved, number: int) -> Correction:
        return Correction(self._dc, solved, number, self._losses, self._check.flows, self._check.comparisons)

    def next_question(self, solved: Solved, number: int, is_infeasible: bool, is_settled: bool) -> Solved:
        """A step that has settled keeps its model while the others go on."""
        if is_settled:
            return staying_near(solved, solved.inputs.model, self._reluctance)
        check = self._check
        if check.slack_miss > max(1.0, self._last_miss / 2) or number >= _DAMPED_ROUNDS:
            self._reluctance *= 4
        if is_infeasible:
            # Aiming inside the limits must never be what makes a dispatch impossible.
            self._inside *= 0.2
        elif number >= _DAMPED_ROUNDS:
            self._inside *= 1.2
        fall = 1.0 if number < _FREE_ROUNDS or is_infeasible else 0.5 if number < _DAMPED_ROUNDS else 0.0
        offsets = [_next_offsets(own.zone.problem, own.offsets, self._inside, fall) for own in check.comparisons]
        self._losses = check.losses
        self._last_miss = check.slack_miss
        return staying_near(solved, corrected(self._bare, self._losses, offsets), self._reluctance)


class _Check:
    """One dispatch under AC flows."""

    def __init__(self, net: Net, dc: Solved, solved: Solved, losses: pd.DataFrame, clock: Clock) -> None:
        self._net, self._solved, self._zones, model = net, solved, solved.dispatch.zones, solved.inputs.model
        p, forecast = [zone.p for zone in self._zones], solved.dispatch.uncertainty.forecast
        self.flows = AcFlows(net, model, p, [zone.policies for zone in self._zones], forecast)
        if failure := self.flows.intact.failure:
            raise _no_ac_solution(net, failure)
        flow, island = self.flows.intact.flow, model.circuit.island
        total, size = flow.slack_mw + np.bincount(island, losses_by_node(model, losses)), np.zeros(len(flow.slack_mw))
        for zone, own in zip(model.zones, self._zones, strict=True):
            balance = zone.problem.network.unit_balance
            total[zone.islands] += balance @ own.p - zone.problem.demand(forecast)  # not 0 if units fall short
            size[zone.islands] = np.abs(zone.problem.fixed_injection) + np.abs(balance * own.p)[:, zone.elements].sum(
                axis=1
            )
        # In tolerances. Within one, the losses stay as they are, since the dispatch balances with those.
        self.slack_miss = float((np.abs(flow.slack_mw) / np.clip(_SLACK_SHARE * size / 2, 1e-5, _SLACK_MW)).max())
        self.losses = loss_table(model, flow, total) if self.slack_miss > 1 or solved is dc else losses
        self._model = corrected(dc.inputs.model, self.losses, [problem.offsets for problem in model.problems])
        self.comparisons = [
            Comparison(zone, own, model.ratings.nominal, self.flows, clock)
            for zone, own in zip(self._model.zones, self._zones, strict=True)
        ]
        self._measure()

    def visit(self, everything: bool) -> None:
        for own in self.comparisons:
            own.visit(np.arange(len(own.visited)) if everything else own.watched)
        self._measure()

    def _measure(self) -> None:
        self._measured = [own.flows() for own in self.comparisons]
        self._known_overloads: list[Floats] | None = None

    @property
    def _overloads(self) -> list[Floats]:
        if self._known_overloads is None:
            self._known_overloads = [overloads(flows).worst for flows in self._measured]
        return self._known_overloads

    def settles(self, margin: float, number: int) -> bool:
        if self.slack_miss > 1:
            return False
        gain = 0.0
        costs = self._solved.dispatch.costs
        for zone, flows, overload in zip(self._zones, self._measured, self._overloads, strict=True):
            if (overload - zone.overload).clip(min=0.0).sum() > _OVERLOAD_GAP * zone.overload.sum():
                return False
            limits = zone.prices.limits
            unused = flows.problem.rating(limits) - zone.problem.rating(limits)
            room = unused - margin * limit_sizes(zone.problem)[limits.branch]
            gain += float(zone.prices.limit @ room)
        worth_a_round = _COST_GAP * abs(sum(costs.values())) + _OVERLOAD_GAP * costs["overload"]
        return gain <= worth_a_round + 1e-9 or number > _DAMPED_ROUNDS

    def as_measured(self) -> Solved:
        """With the true costs, and the offsets and overloads that AC flows show at this very dispatch."""
        solved, measured = self._solved, list(zip(self._zones, self._measured, self._overloads, strict=True))
        zones = [replace(zone, exposure=flows.exposure, overload=overload) for zone, flows, overload in measured]
        parts = [replace(zone, problem=own.problem) for zone, own in zip(self._model.zones, zones, strict=True)]
        return solved._replace(
            inputs=replace(solved.inputs, model=replace(self._model, zones=parts)),
            dispatch=replace(solved.dispatch, zones=zones),
        )

    def unsettled(self) -> SolverError:
        lines = [f"The AC correction did not settle in {MOST_ROUNDS} rounds, so no dispatch is proved secure."]
        if self.slack_miss > 1:
            lines.append(
                f"The slack still misses its setpoint by {np.abs(self.flows.intact.flow.slack_mw).max():.3g} MW."
            )
        for zone, own, overload in zip(self._model.zones, self._zones, self._overloads, strict=True):
            if (excess := overload - own.overload).max(initial=0.0) > 0:
                name = describe(self._net, self._model.branch_key(zone, int(excess.argmax())))
                lines.append(f"In AC, {name} still carries {mw_text(excess.max())} MW more than planned.")
        return SolverError(" ".join([*lines, "Look for outages that bring the voltages near collapse."]))


def _next_offsets(problem: Problem, measured: Offsets, margin: float, fall: float) -> Offsets:
    """They rise to what was measured at once, and fall by the share `fall` of the way."""
    margins = margin * limit_sizes(problem)
    count = problem.branch_count
    if (old := problem.offsets) is None:
        old = measured
    keys = np.union1d(old.keys, measured.keys)
    side, branch = keys % 2, keys // 2 % count
    before = old.usual[side, branch]
    before[np.searchsorted(keys, old.keys)] = old.own
    # An outage that has lost its AC solution keeps the offsets that it had.
    after = before.copy()
    place = np.searchsorted(keys, measured.keys)
    after[place] = measured.own + margins[branch[place]]

    def damped(before: Floats, after: Floats) -> Floats:
        return np.maximum(after, before + fall * (after - before))

    return Offsets(damped(old.usual, measured.usual + margins), keys, damped(before, after))


def _no_ac_solution(net: Net, failure: str) -> Exception:
    dc = Message("Without ", Setting("ac", True), " there is a dispatch that holds in DC.")
    if own_failure := run_ac(scratch_copy(net)):
        text = f"the net has no AC solution: runpp fails on it as it stands ({own_failure}), and at the dispatch. "
        return InputError(Message(text, "Check its reactive power, voltage setpoints and impedances. ", dc))
    text = f"The intact grid has no AC solution at the cheapest dispatch ({failure}), though it has one as it stands. "
    return SolverError(Message(text, "Lower max_loading_percent on the long, heavily loaded branches. ", dc))
