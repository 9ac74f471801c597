"""The outcome of checking a user's code."""

from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Report:
    """What a check found. It is true if nothing is wrong, and prints as a short list.

    Attributes
    ----------
    subject : str
        What was checked.
    problems : tuple of str
        A sentence for each mistake.
    ok : bool
        Whether there is none.

    Examples
    --------
    >>> import manifolds
    >>> manifolds.check_manifold(manifolds.Sphere(3))
    Sphere(3): no problem found
    """

    subject: str
    problems: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return f"{self.subject}: no problem found"
        return "\n- ".join([f"{self.subject}:", *self.problems])
