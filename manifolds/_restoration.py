"""The restoration phase: repeat a manifold's `restore` until condition (9) holds."""

import math
from dataclasses import dataclass

from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, norm
from manifolds._site import Site

_MAX_CALLS = 10_000


@dataclass
class Restoration:
    """Repeats `restore`, and learns the level of h at which rounding stops it."""

    ctol: float
    floor: float = 0.0

    def excess(self, site: Site) -> float:
        """h at `site`, counted as zero once it is down to rounding."""
        h = site.infeasibility
        return 0.0 if h == 0 or (h <= self.ctol and (h <= self.floor or h <= site.rounding)) else h

    def reduce(self, site: Site, target: float = 0.0, patience: int = 0) -> tuple[Site, bool]:
        """The least infeasible site reached, and whether its excess is at most `target`.

        Up to `patience` calls in a row may fail to lower h, as Newton's method does from afar.
        """
        best, failures = site, 0
        clock.reached(site)
        for _ in range(_MAX_CALLS):
            if self.excess(site) <= target:
                return site, True
            clock.check()
            previous, site = site, site.restore()
            clock.reached(site)
            if site.infeasibility == 0:
                return site, True
            moved = norm(site.x - previous.x) / (norm(site.x) or 1.0)
            if not math.isfinite(moved):
                break
            improved = site.infeasibility < best.infeasibility or math.isnan(best.infeasibility)
            if improved:
                best, failures = site, 0
            if best.infeasibility <= self.ctol and moved <= (EPS if improved else 1e-7):
                self.floor = max(self.floor, 2 * best.infeasibility)
                return best, True
            failures += not improved
            if failures > patience or moved == 0:
                break
        return best, False
