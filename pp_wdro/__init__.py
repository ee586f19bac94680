"""N-1 secure dispatch under wind uncertainty for pandapower, with Wasserstein guarantees.

The names in `__all__` are the public interface; every other module is internal.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pp_wdro import networks, plotting
    from pp_wdro.errors import DispatchWarning, InfeasibleDispatch, InputError, SolverError
    from pp_wdro.files.nets import read_net, write_net
    from pp_wdro.files.samples import read_samples
    from pp_wdro.grid.flowgate_table import create_flowgate
    from pp_wdro.grid.ptdf import contingency_ptdf
    from pp_wdro.planning.plan import plan
    from pp_wdro.planning.result import PlanResult, read_plan
    from pp_wdro.results.result import DispatchResult
    from pp_wdro.run import run_scdispatch
    from pp_wdro.samples.history import samples_from_history
    from pp_wdro.samples.standalone_set import build_uncertainty_set
    from pp_wdro.samples.update import update_forecast
    from pp_wdro.studies.backtest import backtest
    from pp_wdro.studies.calibrate import calibrate
    from pp_wdro.studies.calibration_result import CalibrationResult
    from pp_wdro.studies.compare import compare
    from pp_wdro.studies.next_step import dispatch_from_history
    from pp_wdro.studies.timeseries import timeseries_runner
    from pp_wdro.uncertainty.support import Polyhedron
    from pp_wdro.validation.validate import ValidationResult, validate

__version__ = "0.3.0"
__all__ = [
    "CalibrationResult",
    "DispatchResult",
    "DispatchWarning",
    "InfeasibleDispatch",
    "InputError",
    "PlanResult",
    "Polyhedron",
    "SolverError",
    "ValidationResult",
    "backtest",
    "build_uncertainty_set",
    "calibrate",
    "compare",
    "contingency_ptdf",
    "create_flowgate",
    "dispatch_from_history",
    "networks",
    "plan",
    "plotting",
    "read_net",
    "read_plan",
    "read_samples",
    "run_scdispatch",
    "samples_from_history",
    "timeseries_runner",
    "update_forecast",
    "validate",
    "write_net",
]

# pandapower takes seconds to import, so names load on first use and `pp-wdro --help` stays instant.
_HOMES = {
    **dict.fromkeys(("DispatchWarning", "InfeasibleDispatch", "InputError", "SolverError"), "errors"),
    **dict.fromkeys(("ValidationResult", "validate"), "validation.validate"),
    **dict.fromkeys(("read_net", "write_net"), "files.nets"),
    **dict.fromkeys(("PlanResult", "read_plan"), "planning.result"),
    "CalibrationResult": "studies.calibration_result",
    "DispatchResult": "results.result",
    "Polyhedron": "uncertainty.support",
    "backtest": "studies.backtest",
    "build_uncertainty_set": "samples.standalone_set",
    "calibrate": "studies.calibrate",
    "compare": "studies.compare",
    "contingency_ptdf": "grid.ptdf",
    "create_flowgate": "grid.flowgate_table",
    "dispatch_from_history": "studies.next_step",
    "plan": "planning.plan",
    "read_samples": "files.samples",
    "run_scdispatch": "run",
    "samples_from_history": "samples.history",
    "timeseries_runner": "studies.timeseries",
    "update_forecast": "samples.update",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'pp_wdro' has no attribute {name!r}")
    module = import_module(f"pp_wdro.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
