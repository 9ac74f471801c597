"""The three questions that end a run, with the experience that they share."""

from typing import Generic

from irm._io.keys import keys
from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._options import Options
from irm._stopping.audit import Audit
from irm._stopping.convergence import Convergence
from irm._stopping.experience import Experience
from irm._stopping.flat import FlatSearch
from irm._stopping.stall import Stall


class Stopping(Generic[Y]):
    saved = keys(
        first="experience.first",
        curvatures="experience.curvatures",
        steps="experience.steps",
        idle="experience.idle",
        least_f="experience.least_f",
        least_residual="experience.least_residual",
        rounding="experience.rounding",
        settled="convergence.settled",
        brisk="convergence.brisk",
        start_is_near="convergence.start_is_near",
        probed="flat.last",
        escape="stall.escape",
    )

    def __init__(self, problem: Problem[Y], options: Options, start: Y) -> None:
        self.experience = Experience(problem, start)
        self.flat = FlatSearch(problem, options, self.experience)
        self.convergence = Convergence(problem, options, self.experience, self.flat)
        self.stall = Stall(problem, self.experience, self.flat, start)
        self.audit = Audit(problem, options, self.experience)

    def observe(self, secant: Secant[Y]) -> None:
        self.experience.observe(secant)
        self.convergence.observe(secant)
