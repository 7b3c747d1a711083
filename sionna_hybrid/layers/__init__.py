"""Keras layers. Importing any of them registers all, since a saved one may hold the others."""

import importlib
import pkgutil

for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    importlib.import_module(_module.name)
