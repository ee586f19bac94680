"""Objects in pandapower's JSON, restored from a fixed list of classes.

pandapower's own decoder imports whichever module a file names, and importing a module runs it.
"""

from __future__ import annotations

import json
from typing import Any

import pandapower as pp
from pandapower.io_utils import FromSerializableRegistry, pp_hook

_NET = ("pandapower.auxiliary", "pandapowerNet")
_TABLES = {
    *(("pandas", "DataFrame"), ("pandas.core.frame", "DataFrame")),
    *(("pandas", "Series"), ("pandas.core.series", "Series")),
}
# Any other key would reach `pandas.read_json` as an argument.
_TABLE_KEYS = {
    *("_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"),
    *("index_name", "index_names", "column_name", "column_names"),
}
_INDEXES = ("Index", "RangeIndex", "Int64Index", "UInt64Index", "Float64Index")
_VALUES = {
    "builtins": ("complex", "tuple", "set", "frozenset"),
    "numpy": (
        *("array", "float16", "float32", "float64", "intc", "uintc", "longlong", "ulonglong"),
        *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    ),
    "pandas": ("Index", "DatetimeIndex"),
    "networkx": ("MultiGraph",),
    "shapely": ("Point", "LineString", "Polygon"),
    "geopandas.geodataframe": ("GeoDataFrame",),
    "pandapower.control.controller.station_control": ("ControlModusEnum",),
    "pandapower.control.util.characteristic": ("SplineCharacteristic", "LogSplineCharacteristic"),
}
# pandapower restores these by filling in their attributes, and runs none of their code.
_INSTANCES = {
    "control.basic_controller": ("BasicCtrl", "Controller"),
    "control.controller.characteristic_control": ("CharacteristicControl",),
    "control.controller.const_control": ("ConstControl",),
    "control.controller.DERController.der_control": ("DERController",),
    "control.controller.dmr_control": ("DmrControl",),
    "control.controller.pq_control": ("PQController",),
    "control.controller.shunt_control": ("ShuntController", "DiscreteShuntController"),
    "control.controller.station_control": ("BinarySearchControl", "DroopControl", "VDroopControl_local"),
    "control.controller.trafo_control": ("TrafoController",),
    **{
        f"control.controller.trafo.{name}": (name,)
        for name in ("ContinuousTapControl", "DiscreteTapControl", "TapDependentImpedance", "VmSetTapControl")
    },
    "control.util.characteristic": ("Characteristic",),
    "protection.protection_devices.fuse": ("Fuse",),
    "protection.protection_devices.ocrelay": ("OCRelay",),
    "timeseries.data_source": ("DataSource",),
    "timeseries.data_sources.frame_data": ("DFData",),
    "timeseries.output_writer": ("OutputWriter",),
}


class ObjectReader:
    """Decodes JSON. An object of any other class becomes None, as does a controller that holds one."""

    def __init__(self) -> None:
        self.left_out: list[str] = []

    def loads(self, text: str) -> Any:
        return json.loads(text, object_hook=self._restore)

    def _restore(self, entry: Any, **_: Any) -> Any:
        if not (isinstance(entry, dict) and "_module" in entry and "_class" in entry):
            return entry
        module, name, content = str(entry["_module"]), str(entry["_class"]), entry.get("_object")
        if module == "numpy" and name in ("bool", "bool_"):
            return content in (True, "true")  # pandapower reads "false" as True.
        if "_state" in entry and content is None:  # pandapower 2.1 wrapped a controller's attributes.
            return entry["_state"]
        if name == "method":
            return content
        if module == "pandas" and name in _INDEXES:
            entry["_class"] = name = "Index"
        if (module, name) == _NET:
            if isinstance(content, str):
                content = self.loads(content)
                return content if isinstance(content, pp.pandapowerNet) else pp.from_json_dict(content)
        elif (module, name) in _TABLES:
            # pandapower would open other text as the path of a file.
            if not (isinstance(content, str) and content.lstrip().startswith(("{", "["))):
                return self._leave_out("a table that is not in the file")
            entry = {key: value for key, value in entry.items() if key in _TABLE_KEYS}
        elif module.startswith("pandapower.") and name in _INSTANCES.get(module.removeprefix("pandapower."), ()):
            return self._instance(entry, f"{module}.{name}")
        elif name not in _VALUES.get(module, ()):
            return self._leave_out(f"{module}.{content if name == 'function' else name}")
        return self._whole(entry, len(self.left_out)) if name.endswith("Characteristic") else self._build(entry)

    def _instance(self, entry: dict[str, Any], label: str) -> Any:
        before = len(self.left_out)
        # Given text, pandapower would decode the attributes by itself.
        attributes = self.loads(entry["_object"]) if isinstance(entry.get("_object"), str) else entry.get("_object")
        if not isinstance(attributes, dict):
            return self._leave_out(label)
        return self._whole(entry | {"_object": attributes}, before)

    def _whole(self, entry: dict[str, Any], left_out_before: int) -> Any:
        name, built = entry["_class"], self._build(entry)
        return built if len(self.left_out) == left_out_before else self._leave_out(f"the {name} that holds it")

    def _build(self, entry: dict[str, Any]) -> Any:
        return pp_hook(entry, registry_class=self._registry)

    def _registry(self, content: Any, entry: dict[str, Any], _hook: Any, *args: Any, **kwargs: Any) -> Any:
        """pandapower's builder, whose cells and attributes come back to us."""
        return FromSerializableRegistry(content, entry, self._restore, *args, **kwargs)

    def _leave_out(self, label: str) -> Any:
        self.left_out.append(label[:200])
        return None
