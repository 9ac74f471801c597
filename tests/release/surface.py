"""The public names of the packages, with the parameters and attributes of each.

``python -m tests.release.surface > tests/release/VERSION.json`` records those of a release.
"""

import dataclasses
import importlib
import inspect
import json

MODULES = [
    *("irm", "irm.rules", "irm.prox", "irm.approximations", "irm.traffic", "irm.plot"),
    *("irm.interop", "irm.interop.pymanopt", "irm.interop.pyscf", "irm.interop.jax"),
    *("irm.interop.torch", "manifolds"),
]


def parameters(function):
    """Each one's name, kind, and default as text."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {*dir(kind), *(field.name for field in fields)}
    return sorted(name for name in names if not name.startswith("_"))


def surface():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_enum = hasattr(value, "__members__")
            found[path] = parameters(value) if callable(value) and not is_enum else []
            for member in members(value) if inspect.isclass(value) else ():
                method = getattr(value, member, None)
                found[f"{path}.{member}"] = parameters(method) if inspect.isfunction(method) else []
    return found


def flags():
    from irm.cli._parser import build_parser

    (commands,) = (a.choices for a in build_parser()._actions if isinstance(a.choices, dict))
    return {
        name: sorted(flag for action in parser._actions for flag in action.option_strings)
        for name, parser in commands.items()
    }


if __name__ == "__main__":
    entries = surface() | {f"irm {command}": names for command, names in flags().items()}
    print(
        "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}"
    )
