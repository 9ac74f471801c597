"""How a class says what of it a checkpoint stores."""

from collections.abc import Mapping
from types import MappingProxyType

#: For each key in the file, the attribute that it holds, or a dotted path to one.
Keys = Mapping[str, str]


def keys(inherited: Keys = MappingProxyType({}), /, **attributes: str) -> Keys:
    """The value of a class's `saved`, as ``key="attribute"``.

    The keys are the file format, and docs/checkpoints.md lists them. An attribute may be renamed
    freely, and a key may be added or dropped. To rename a key or change its meaning, add a
    migration.
    """
    return MappingProxyType({**inherited, **attributes})
