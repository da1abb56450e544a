"""What SGD and SRDA add to the paper: an automatic step, and when to stop."""

from functools import partial

from ..._utils.typing import Floats
from .._convex.solvers import Automatic
from .._monitor import Result, Settings, Start
from .batches import Iterates
from .epoch_rules import EpochRules

_SHRINK = 0.5  # the "bold driver" multiplies the step by this when the objective rises
_GROW = 1.1  # otherwise by this, so that a few unlucky epochs do not slow the whole run
_FAR = 2.0  # a run that stalls above this multiple of the optimum has not converged
_TOL = 0.02  # a fit to this relative gap is enough to tell whether a plateau is so far
_NOISE = 1e4  # noisy steps come no closer to an optimum of 0 than this many round-offs


class MinibatchRules(EpochRules):
    """The bold driver, which stops on a plateau unless that is far from the optimum."""

    _has_stalled = False  # whether a plateau has been found to be that far

    def end_epoch(self, iterates: Iterates, params: Floats) -> None:
        """Judge the model after an epoch, and set the step for the next."""
        monitor, before = self.monitor, self._objective
        adapts, diverged = self._solver._adapts_steps, self._judge(params)
        if diverged:
            iterates.recover(monitor.params)
        elif self._solver._chooses_model:
            iterates.repair(self.point)
        if adapts and not diverged:
            factor = _SHRINK if self._objective > before else _GROW
            iterates.step_factor = min(iterates.step_factor * factor, 1)
        monitor.converged = self._is_on_plateau
        if monitor.provable and monitor.converged and not self._has_stalled:
            self._audit()
        if self._has_stalled and self._is_far():
            monitor.stuck, monitor.converged = monitor.converged and not adapts, False
            # Steps of this size sum to infinity, so they cannot stop short.
            least = (monitor.n_iter + 1) ** -0.5 if adapts else 0
            iterates.step_factor = max(iterates.step_factor, least)
        monitor.passes += 1
        params = self.point.params
        monitor.record(params, self._objective, partial(self._bound, params))

    def result(self) -> Result:
        """End the run, with a bound if the problem is convex."""
        monitor = self.monitor
        self._solver._check_progress(monitor.objective, self._baseline, final=True)
        if monitor.provable:
            monitor.offer_bound(self._bound(monitor.params))
        return monitor.result()

    def _audit(self) -> None:
        """Bound the optimum, by a full-batch fit if the model's own bound is loose."""
        monitor = self.monitor
        monitor.offer_bound(self._bound(monitor.params))
        if self._is_far():
            start = Start(monitor.params)
            rough = Automatic()._minimize(self._problem, start, Settings(_TOL))
            assert rough.bound is not None
            monitor.offer_bound(rough.bound)
        self._has_stalled = self._is_far()

    def _is_far(self) -> bool:
        assert self.monitor.bound is not None
        least = max(self.monitor.bound.estimate, 0)
        return self.monitor.objective > _FAR * least + _NOISE * self.monitor.floor
