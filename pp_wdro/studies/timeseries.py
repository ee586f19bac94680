"""`timeseries_runner`: a dispatch for each step of pandapower's `run_timeseries`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from pandapower.auxiliary import OPFNotConverged
from pandas.api.types import is_numeric_dtype

from pp_wdro.errors import InputError, warn
from pp_wdro.grid.checks import require_net
from pp_wdro.grid.tables import Net
from pp_wdro.options.checked import Options, reusable
from pp_wdro.run import dispatch_net
from pp_wdro.solving.context import Context


def timeseries_runner(samples: Any = None, **options: Any) -> Callable[..., None]:
    """A function for `run_timeseries(net, run=...)`.

    `samples` and `options` are those of `run_scdispatch`, and `samples` may also be a function of the net, called at
    each step. With `sample_kind="error"`, fixed samples follow each step's forecast.

    An `OutputWriter` can log any result column, such as `("res_gen", "reserve_up_mw")`. For the cost, θ and risk, log
    a column of `"res_scdispatch"` with `index=[0]`. A step that fails is logged as NaN, and a warning gives its cause.
    Bad input ends the run with `InputError` until one step has been accepted; after that, it fails only its own step.
    """
    return _Runner(samples, {"progress": False, **reusable(options)})


class StepInputError(InputError, OPFNotConverged):
    """Bad input in one step. pandapower counts it as a failed step, so the other steps are not lost."""


class _Runner:
    def __init__(self, samples: Any, keywords: dict[str, Any]) -> None:
        self._samples, self._keywords = samples, keywords
        self._names = vars(Options.from_keywords(keywords)).keys()
        self._context = Context(seeks_remedies=False)
        self._log: Any = None
        self._accepted_a_step = False

    def __call__(self, net: Net, **passed_on: Any) -> None:
        """pandapower passes on all keywords of `run_timeseries`, ours and its own."""
        require_net(net)
        self._watch_log(net)
        options = Options(**self._keywords | {name: passed_on[name] for name in self._names & passed_on.keys()})
        samples = passed_on.get("samples", self._samples)
        try:
            dispatch_net(net, samples(net) if callable(samples) else samples, options, self._context)
        except (InputError, OPFNotConverged) as error:
            # pandapower may swallow the error; with a flag still set, it would log the last step's results again.
            net.update(OPF_converged=False, converged=False)
            if isinstance(error, InputError) and not self._accepted_a_step:
                raise
            self._accepted_a_step = True
            # pandapower replaces the error with one that gives no cause.
            warn(f"A time step has no dispatch. {error}")
            if isinstance(error, InputError):
                raise StepInputError(*error.faults) from error
            raise
        self._accepted_a_step = True
        _make_room_for_text(net)

    def _watch_log(self, net: Net) -> None:
        """An `OutputWriter` starts each run from zeros and skips failed steps, which would then read as 0 MW."""
        if (writer := _writer(net)) is None or writer.np_results is self._log:
            return
        self._log, self._accepted_a_step = writer.np_results, False
        # The log may belong to an earlier run, whose tables share its memory, or to another runner of this run.
        if len(writer.output) <= 1 and not any(values.astype(bool).any() for values in self._log.values()):
            for values in self._log.values():
                values[:] = np.nan


def _writer(net: Net) -> Any:
    return net.output_writer.iat[0, 0] if len(net.get("output_writer", ())) else None


def _make_room_for_text(net: Net) -> None:
    """An `OutputWriter` logs into arrays of floats, and drops a column such as `worst_element`."""
    for logged in getattr(writer := _writer(net), "output_list", ()):
        table, column, _, _, function, _ = logged.args
        if function is None and column in net.get(table, ()) and not is_numeric_dtype(net[table][column]):
            name = f"{table}.{column}"
            writer.np_results[name] = writer.np_results[name].astype(object, copy=False)
