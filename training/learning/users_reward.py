"""A reward of the user's own: a function of a view and the shares that were executed for it."""

from collections.abc import Callable

import numpy as np

from uav_router.errors import InputError
from uav_router.policy.view import Floats, View
from uav_router.user_code import explained, load_code

Reward = Callable[[View, Floats], Floats]


def users_reward(reward: str | Reward) -> Reward:
    """From `module:name` or a function. Each answer is checked."""
    function = load_code(reward, "reward") if isinstance(reward, str) else reward
    name = reward if isinstance(reward, str) else getattr(reward, "__name__", "")
    if not callable(function):
        raise InputError(f"reward {name} must be a function of the view and the shares")

    def checked(view: View, shares: Floats) -> Floats:
        if not len(shares):
            return np.zeros(0, np.float32)
        try:
            own = View(view.own.copy(), view.peers.copy(), view.slot_s)
            earned = np.asarray(function(own, shares.copy()), np.float32)
        except Exception as error:
            raise InputError(f"reward {name} raised {explained(error)}") from None
        if earned.shape != (len(shares),) or not np.isfinite(earned).all():
            raise InputError(
                f"reward {name} gave the shape {list(earned.shape)}; it must give one finite "
                f"number for each UAV of the view, [{len(shares)}]"
            )
        return earned

    return checked
