"""The settings in a sweep's folder, as this release would have written them."""

import dataclasses
import inspect
from typing import Any

import keras

from sionna_hybrid.sweeps.arguments import LINK_DEFAULTS
from sionna_hybrid.sweeps.study import Study

_OUR_LAYERS = "sionna_hybrid>"


def migrated(settings: dict[str, Any]) -> dict[str, Any]:
    """`settings` with today's modules, and with the defaults of arguments that came later.

    A new argument's default keeps the earlier meaning, so the study is the same one.
    """
    settings = _with_todays_layers(settings)
    if "schemes" not in settings:  # The paper's factorisations have no study.
        return settings
    fields = dataclasses.fields(Study)
    defaults = {f.name: f.default for f in fields if f.default is not dataclasses.MISSING}
    link = None if settings.get("link") is None else LINK_DEFAULTS | settings["link"]
    return defaults | settings | {"link": link}


def _with_todays_layers(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_todays_layers(inner) for inner in value]
    if not isinstance(value, dict):
        return value
    value = {key: _with_todays_layers(inner) for key, inner in value.items()}
    name = str(value.get("registered_name"))
    layer = keras.saving.get_registered_object(name) if name.startswith(_OUR_LAYERS) else None
    if layer is None:
        return value
    parameters = inspect.signature(layer.__init__).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    return value | {"module": layer.__module__, "config": defaults | value["config"]}
