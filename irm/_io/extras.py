"""Optional libraries, imported when a feature needs them."""

import importlib
from typing import Any


def require(module: str, extra: str | None = None) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module.partition(".")[0]:
            raise
        other_way = f", or irm with the extra [{extra}]" if extra else ""
        message = f"this needs {error.name}: install it{other_way}"
        raise ModuleNotFoundError(message, name=error.name) from None
