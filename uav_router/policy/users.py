"""A policy of the user's own: a function of the view, or an object like `Policy`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from uav_router.errors import InputError
from uav_router.policy.base import Admission, Answer
from uav_router.policy.split import shares_from_weights
from uav_router.policy.view import Floats, View
from uav_router.user_code import explained, load_code


class UsersPolicy:
    """Checks every answer, so that a mistake is named and never becomes a result."""

    def __init__(self, name: str) -> None:
        self.name = name
        found = load_code(name, "policy")
        self._own = self._called(found) if inspect.isclass(found) else found
        self.admission: Admission = getattr(self._own, "admission", Admission())
        self.needs_beacons: bool = getattr(self._own, "needs_beacons", True)
        self._is_function = callable(self._own) and not hasattr(self._own, "split")
        if not (self._is_function or hasattr(self._own, "initial_state")):
            raise InputError(
                f"policy {name} is a {type(self._own).__name__}; it must be a function of the "
                "view, or have the methods split and initial_state"
            )
        self._takes_rng = self._is_function and "rng" in inspect.signature(self._own).parameters

    def __reduce__(self) -> tuple:
        return UsersPolicy, (self.name,)

    def initial_state(self, uavs: int) -> Floats:
        if self._is_function:
            return np.zeros((uavs, 0), np.float32)
        return self._checked_state(self._called(self._own.initial_state, uavs), uavs, None)

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> Answer:
        own = View(view.own.copy(), view.peers.copy(), view.slot_s)  # it may write to it
        if self._is_function:
            raw = weights = self._called(self._own, own, **{"rng": rng} if self._takes_rng else {})
        elif isinstance(answer := self._called(self._own.split, own, state, rng), Answer):
            raw, weights = answer.raw, answer.shares
            state = self._checked_state(answer.state, *state.shape)
        else:
            raise InputError(
                f"policy {self.name}: split must return a uav_router.policy.base.Answer"
            )
        try:
            return Answer(shares_from_weights(raw, view), shares_from_weights(weights, view), state)
        except (TypeError, ValueError) as error:
            raise InputError(f"policy {self.name} gave no split: {error}") from None

    def _checked_state(self, state: Any, uavs: int, width: int | None) -> Floats:
        shape: tuple[int, ...] = state.shape if isinstance(state, np.ndarray) else ()
        if len(shape) != 2 or shape[0] != uavs or width not in (None, shape[1]):
            raise InputError(f"policy {self.name}: a state is an array [UAVs, width], of one width")
        return state.astype(np.float32, copy=False)

    def _called(self, function: Callable[..., Any], *arguments: object, **named: object) -> Any:
        try:
            return function(*arguments, **named)
        except (Exception, SystemExit) as error:
            raise InputError(f"policy {self.name} raised {explained(error)}") from None
