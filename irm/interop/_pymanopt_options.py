"""The arguments of pymanopt's five optimizers, and which of them matter to any method."""

import numbers
from collections.abc import Mapping
from typing import Any

from irm._options import require_known

#: Those of the base class. Each optimizer takes them after its own, in this order.
_SHARED = (
    *("max_time", "max_iterations", "min_gradient_norm", "min_step_size"),
    *("max_cost_evaluations", "verbosity", "log_verbosity"),
)
_STEEPEST_DESCENT = ("line_searcher",)
_CONJUGATE_GRADIENT = ("beta_rule", "orth_value", "line_searcher")
_TRUST_REGIONS = ("miniter", "kappa", "theta", "rho_prime", "use_rand", "rho_regularization")
_NELDER_MEAD = ("max_cost_evaluations", "max_iterations", "reflection", "expansion", "contraction")
_PARTICLE_SWARM = ("population_size", "nostalgia", "social")

#: Those of `irm.minimize` that the replacement adds.
OWN_OPTIONS = ("rule", "direction", "verify", "second_order", "rng")
RUN_OPTIONS = ("reuse_line_searcher", "mininner", "maxinner", "Delta_bar", "Delta0")


def shared_options(args: tuple[Any, ...], options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords for the base class, out of a call that was written for any optimizer."""
    every = (*_SHARED, *_CONJUGATE_GRADIENT, *_TRUST_REGIONS, *_NELDER_MEAD, *_PARTICLE_SWARM)
    require_known(options, (*dict.fromkeys(every), *OWN_OPTIONS))
    names = (*_leading_names(args), *_SHARED)
    if len(args) > len(names):
        raise TypeError(f"at most {len(names)} positional arguments are taken, got {len(args)}")
    given = dict(zip(names, args, strict=False))
    for name in given.keys() & options.keys():
        raise TypeError(f"{name} is given twice: by position and by name")
    given |= options
    # Nelder–Mead and the swarm write None for a default.
    return {name: given[name] for name in _SHARED if given.get(name) is not None}


def _leading_names(args: tuple[Any, ...]) -> tuple[str, ...]:
    """The optimizer's own parameters, told by a value that makes no sense for the base class."""
    if not args:
        return ()
    first, second, third, fourth = (*args, 0, 0, 0)[:4]
    if isinstance(first, str):
        return _CONJUGATE_GRADIENT
    if second is None or third is None:  # a swarm's first two are those of Nelder–Mead
        return _NELDER_MEAD
    if not isinstance(first, numbers.Real):
        return _STEEPEST_DESCENT
    if 0 < second < 1:  # no number of iterations
        return _TRUST_REGIONS
    if (isinstance(third, numbers.Integral) and int(third) >= 1) or fourth >= 1:  # no tolerances
        return _NELDER_MEAD
    return ()
