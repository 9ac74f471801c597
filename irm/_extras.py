"""Optional libraries, imported when a feature needs them."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module.partition(".")[0]:
            raise
        raise ModuleNotFoundError(
            f"this needs {error.name}: install it, or irm with the extra [{extra}]", name=error.name
        ) from None
