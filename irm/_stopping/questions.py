"""The four questions that end a run, with the experience that they share."""

from typing import Generic

from irm._io.keys import keys
from irm._model.iterate import Y
from irm._model.problem import Problem
from irm._options import Options
from irm._stopping.audit import Audit
from irm._stopping.convergence import Convergence
from irm._stopping.experience import Experience
from irm._stopping.second_order import SecondOrder
from irm._stopping.stall import Stall


class Stopping(Generic[Y]):
    saved = keys(
        first="experience.first",
        curvatures="experience.stored",
        steps="experience.steps",
        idle="experience.idle",
        least_f="experience.least_f",
        least_residual="experience.least_residual",
        rounding="experience.rounding",
        spent="second_order.spent",
        ceiling="second_order.ceiling",
        escape="stall.escape",
    )

    def __init__(self, problem: Problem[Y], options: Options, start: Y) -> None:
        self.experience = Experience(problem, start)
        self.convergence = Convergence(problem, options, self.experience)
        self.second_order = SecondOrder(problem, options, self.experience)
        self.stall = Stall(problem, self.experience, start)
        self.audit = Audit(problem, options, self.experience)
        self.observe = self.experience.observe
