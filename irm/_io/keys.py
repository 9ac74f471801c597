"""How a class says what of it a checkpoint stores."""

from collections.abc import Mapping
from types import MappingProxyType

#: For each key in the file, the attribute that it holds, or a dotted path to one.
Keys = Mapping[str, str]


def keys(*attributes: str | Keys, **renamed: str) -> Keys:
    """The value of a class's `saved`: names of attributes, other keys, and ``key="attribute"``.

    An attribute is stored under its own name, without a leading underscore. The keys are the file
    format, and docs/checkpoints.md lists them. A key may be added or dropped. To rename one or
    change its meaning, add a migration.
    """
    found: dict[str, str] = {}
    for item in attributes:
        found |= {item.lstrip("_"): item} if isinstance(item, str) else item
    return MappingProxyType(found | renamed)


def within(attribute: str, inner: Keys) -> Keys:
    """The keys of a part that is held in `attribute`, for a class that stores them as its own."""
    return {key: f"{attribute}.{path}" for key, path in inner.items()}
