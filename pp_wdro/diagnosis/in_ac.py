"""Why a dispatch that holds in DC has no counterpart in AC."""

from __future__ import annotations

import numpy as np

from pp_wdro.ac.findings import branch_losses_mw, reactive_overloads, reactive_sentences
from pp_wdro.ac.loop import Correction
from pp_wdro.base.advice import Message, Setting, joined, message_of, option
from pp_wdro.diagnosis.report import diagnose
from pp_wdro.errors import Fault, InfeasibleDispatch, InputError
from pp_wdro.grid.tables import Net, describe


def diagnose_in_ac(net: Net, correction: Correction) -> InfeasibleDispatch:
    """Further remedies are not sought: each would need its own AC loop to be proved."""
    error, reactive = diagnose(net, correction.solved, seeks_remedies=False), reactive_overloads(correction)
    losses = f"with {branch_losses_mw(correction):,.1f} MW of losses"
    lines: list[str] = [
        Message("A dispatch holds in DC, but none was found with ", Setting("ac", True), f", {losses}.")
    ]
    if len(reactive):
        lines.append("Reactive power overloads the grid, and no dispatch of active power cures that:")
        lines += [f"- {sentence}" for sentence in reactive_sentences(net, reactive)]
        lines.append("Look at the shunts, voltage setpoints and transformer ratios near there.")
    lines += [message_of(error), "These MW are estimates, from AC flows near the dispatch that misses least."]
    mvar = dict(zip(zip(reactive["element"], reactive["element_index"], strict=True), reactive["q_mvar"], strict=True))
    branches = zip(error.shortfalls["element"], error.shortfalls["element_index"], strict=True)
    shortfalls = error.shortfalls.assign(q_mvar=[mvar.get(key, np.nan) for key in branches])
    return InfeasibleDispatch(joined("\n", lines), shortfalls, error.cause)


def refuse_hanging_overloads(net: Net, correction: Correction) -> None:
    """The model gives a line to a lost bus no limit, since no dispatch changes the current that charges it."""
    model = correction.solved.inputs.model
    messages = {}
    for own in correction.comparisons:
        for state, branch, percent in own.hanging_overloads:
            outage = describe(net, model.outage_key(own.zone, state))
            line = describe(net, model.branch_key(own.zone, branch))
            messages[outage, line] = (
                f"after the loss of {outage}, {line} stays live from its other end, and its charging current loads it "
                f"to {percent:.1f}%. No dispatch changes that. If the line trips too, list a group that holds both"
            )
    if messages:
        raise InputError(*(Fault(message, option("nminus1_cases")) for message in messages.values()))
