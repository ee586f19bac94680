"""`timeseries_runner`: a dispatch for each step of pandapower's `run_timeseries`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from pandapower.auxiliary import OPFNotConverged

from pp_wdro.context import Context
from pp_wdro.errors import warn
from pp_wdro.grid.tables import Net
from pp_wdro.options import Options
from pp_wdro.run import dispatch_net


def timeseries_runner(samples: Any = None, **options: Any) -> Callable[..., None]:
    """A function for `run_timeseries(net, run=...)`.

    `samples` and `options` are those of `run_scdispatch`, and `samples` may also be a function of the net, called at
    each step. With `sample_kind="error"`, fixed samples follow each step's forecast.

    An `OutputWriter` can log any result column, such as `("res_gen", "reserve_up_mw")`. For the cost, θ and risk, log
    a column of `"res_scdispatch"` with `index=[0]`. A step that fails is logged as NaN, and a warning gives its cause.
    """
    return _Runner(samples, {"progress": False, **options})


class _Runner:
    # Under any other name, pandapower may skip the result tables and log from an AC solver's internals.
    __name__ = "rundcpp"

    def __init__(self, samples: Any, keywords: dict[str, Any]) -> None:
        self._samples, self._keywords = samples, keywords
        self._names = vars(Options.from_keywords(keywords)).keys()
        self._context = Context(seeks_remedies=False)
        self._blanked_log: Any = None

    def __call__(self, net: Net, **passed_on: Any) -> None:
        """pandapower passes on all keywords of `run_timeseries`, ours and its own."""
        if "recycle" in passed_on:
            self._blank_new_log(net)
        options = Options(**self._keywords | {name: passed_on[name] for name in self._names & passed_on.keys()})
        samples = passed_on.get("samples", self._samples)
        try:
            dispatch_net(net, samples(net) if callable(samples) else samples, options, self._context)
        except OPFNotConverged as error:
            # pandapower replaces the error with one that gives no cause.
            warn(f"A time step has no dispatch. {error}")
            raise

    def _blank_new_log(self, net: Net) -> None:
        """An `OutputWriter` starts from zeros and skips failed steps, which would then read as 0 MW."""
        if "output_writer" in net and len(net.output_writer):
            log = net.output_writer.iat[0, 0].np_results
            if log is not self._blanked_log:
                self._blanked_log = log
                for values in log.values():
                    values[:] = np.nan
