"""A run that takes nothing but the steps of inexact restoration."""

from irm._directions.base import Direction
from irm._io.keys import keys, within
from irm._methods.descent import Descent
from irm._methods.restoration.step import RestorationStep
from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._options import Options
from irm._result import Stop
from irm._stopping.questions import Stopping


class RestorationMethod(Descent[Y, Direction[Y]]):
    saved = keys(Descent.saved, within("_step", RestorationStep.saved))

    def __init__(
        self,
        problem: Problem[Y],
        options: Options,
        direction: Direction[Y],
        start: Y,
        stopping: Stopping[Y] | None = None,
    ) -> None:
        super().__init__(problem, options, direction, start, stopping)
        self._step = RestorationStep(problem, options, direction, self.stopping, start)
        if secant := self._probe(direction.needs_probe):
            direction.observe(secant)

    def _iterate(self) -> Stop | None:
        return self._arrive(self._step.take(self.y), self._step.noise)

    def _step_off(self, secant: Secant[Y], is_saddle: bool) -> None:
        self._step.follow(secant, is_saddle)

    def _adopt(self, y: Y) -> None:
        self._step.adopt(y)
        self.y = y

    def record(self) -> dict[str, float]:
        self.problem.reporter.show(self.y)
        return self._step.record(self.y)
