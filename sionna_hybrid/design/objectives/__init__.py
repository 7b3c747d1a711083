"""The objectives that have a name: each file here is one, and holds it as `OBJECTIVE`.

The names can be listed without TensorFlow, as the command's options need.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from sionna_hybrid.numerics.checks import check_choice

if TYPE_CHECKING:
    from sionna_hybrid.design.objective import Objective


def names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def named(name: Any, argument: str = "objective") -> "Objective":
    return importlib.import_module(f"{__name__}.{check_choice(argument, name, names())}").OBJECTIVE


def declared(value: Any) -> "Objective | None":
    """What a precoder's `objective` stands for; nothing is known of a user's own."""
    return named(value) if isinstance(value, str) and value in names() else None
