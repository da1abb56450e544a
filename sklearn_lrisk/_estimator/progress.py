"""Telling the user, and scikit-learn's callbacks, how a fit is going."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.typing import Floats
from ..solvers._monitor import Iteration, Result, Settings

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:  # before scikit-learn 1.9

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """Stands in for scikit-learn's mixin."""

    def with_callbacks(method: Any) -> Any:
        """Stands in for scikit-learn's decorator."""
        return method


__all__ = ["CallbackSupportMixin", "Progress", "with_callbacks"]


class Progress:
    """The listener of one call of ``fit`` or ``partial_fit``.

    ``attributes`` turns parameters into the fitted attributes that prediction needs.
    """

    def __init__(
        self,
        estimator: Any,
        attributes: Callable[[Floats], dict[str, Any]],
        max_iterations: int | None,
        **data: Any,
    ) -> None:
        self._estimator, self.attributes = estimator, attributes
        self._arguments = {"estimator": estimator, **data}
        self._context = None
        if hasattr(estimator, "_init_callback_context"):
            self._context = estimator._init_callback_context(
                max_subtasks=max_iterations
            )
            self._context.call_on_fit_task_begin(**self._arguments)

    def __call__(self, iteration: Iteration) -> bool:
        """Report an iteration, and return whether a callback asks to stop."""
        number, verbose = iteration.number, self._estimator.verbose
        # A long run prints 1, 2, ..., 99, 100, 110, ..., 990, 1000, 1100, ...
        if verbose > 1 or (
            verbose and number % 10 ** max(len(str(number)) - 2, 0) == 0
        ):
            _print(f"Iteration {number}", iteration.objective, iteration.find_gap())
        # The stream of an earlier fit is not the snapshot's.
        return self._subtask(
            "iteration", lambda: self.attributes(iteration.params) | {"_stream": None}
        )

    def step(self, message: str) -> None:
        """Report a part of a search, which gives no model yet."""
        self.announce(message)
        self._subtask("path", None)

    def _subtask(self, name: str, attributes: Callable[[], Any] | None) -> bool:
        if self._context is None or not getattr(
            self._estimator, "_skl_callbacks", None
        ):
            return False
        task = self._context.subcontext(task_name=name)
        task.call_on_fit_task_begin(**self._arguments)
        return task.call_on_fit_task_end(
            reconstruction_attributes=attributes, **self._arguments
        )

    def announce(self, message: str) -> None:
        """Report a stage of a search."""
        if self._estimator.verbose:
            print(message, flush=True)

    def attached_to(self, settings: Settings) -> Settings:
        """Return the settings of a fit that reports here."""
        return replace(settings, listener=self, announce=self.announce)

    def finish(self, result: Result, streaming: bool = False) -> None:
        """Report the end of the fit, once the estimator holds its result."""
        if self._estimator.verbose:
            label = f"{self._outcome(result)} at iteration {result.n_iter}"
            _print("Chunk done" if streaming else label, result.objective, result.gap)
        self.end()

    def end(self) -> None:
        """Tell the callbacks that the estimator is fitted."""
        if self._context is not None:
            self._context.call_on_fit_task_end(
                reconstruction_attributes={}, **self._arguments
            )

    def _outcome(self, result: Result) -> str:
        if not result.converged:
            return "Stopped"
        if result.gap <= result.target:
            return "Converged"
        return "Settled" if np.isnan(result.gap) else "Settled without a proof"


def _print(label: str, objective: float, gap: float) -> None:
    suffix = "" if np.isnan(gap) else f", gap {gap:.2e}"
    print(f"{label}: objective {objective:.10g}{suffix}", flush=True)
