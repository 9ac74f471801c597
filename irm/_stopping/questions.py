"""The four questions that end a run, with the experience that they share."""

from typing import Generic, Protocol

from irm._io.keys import keys
from irm._model.iterate import Y, Y_contra
from irm._model.problem import Problem
from irm._options import Options
from irm._stopping.audit import Audit
from irm._stopping.convergence import Convergence
from irm._stopping.experience import Experience
from irm._stopping.second_order import Leads, SecondOrder
from irm._stopping.stall import Stall


class Test(Protocol[Y_contra]):
    def reason_to_accept(self, y: Y_contra) -> str | None:
        """The first-order test that holds at `y`, in words."""


class Stopping(Generic[Y]):
    saved = keys(
        first="experience.first",
        first_f="experience.first_f",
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

    def __init__(
        self,
        problem: Problem[Y],
        options: Options,
        experience: Experience[Y],
        *,
        convergence: Test[Y] | None = None,
        stall: Stall[Y] | None = None,
        leads: Leads[Y] | None = None,
    ) -> None:
        """A ready problem may bring its own test, its own kind of stall, or its own probe."""
        self.experience = experience
        self.convergence = convergence or Convergence(problem, options, experience)
        self.second_order = SecondOrder(problem, options, experience, leads)
        self.stall = stall or Stall(problem, experience)
        self.audit = Audit(problem, options, self.experience)
        self.observe = self.experience.observe
