"""The one place where the policy is asked: once a slot, for each destination with traffic.

It is asked again within a slot only if its answer no longer stands. If it fails, a rule takes over.
"""

import math
from collections.abc import Callable

import numpy as np

from uav_router.policy.base import Answer, Policy
from uav_router.policy.decision import Decision
from uav_router.policy.rules import RULES
from uav_router.policy.split import feasible_packets
from uav_router.policy.view import Floats, Own, View
from uav_router.protocol.forwarding.path import Path
from uav_router.protocol.forwarding.split import Split
from uav_router.protocol.forwarding.viewer import Viewer

FALLBACK = RULES["airtime"]


class Decider:
    def __init__(self, node: int, policy: Policy, viewer: Viewer, rng: np.random.Generator) -> None:
        self.policy = policy
        self.viewer = viewer
        self.failure = ""  # why the policy was given up for the fallback
        self.decisions = 0
        self.listeners: list[Callable[[Decision], None]] = []
        self._node = node
        self._rng = rng
        self._splits: dict[int, Split] = {}  # of this slot
        self._states: dict[int, Floats] = {}  # the policy's, as this slot began
        self._next_states: dict[int, Floats] = {}

    @property
    def policy_name(self) -> str:
        return FALLBACK.name if self.failure else self.policy.name

    def use_policy(self, policy: Policy) -> None:
        self.policy, self.failure = policy, ""
        self._states, self._next_states = {}, {}

    def begin_slot(self, paths: dict[int, Path]) -> None:
        self._splits.clear()
        if states := self._states | self._next_states:
            self._states = {address: each for address, each in states.items() if address in paths}
            self._next_states.clear()

    def split(self, path: Path, now: float) -> Split:
        split = self._splits.get(path.address)
        if split is None or not split.stands(path):
            split = self._splits[path.address] = self._decide(path, now)
        return split

    def _decide(self, path: Path, now: float) -> Split:
        if not path.usable:
            return Split(path, {}, {}, 0)
        links, view = self.viewer.view(path, now)
        answer = self._ask(path.address, view)
        self.decisions += 1
        for listener in self.listeners:
            names = [link.interface.name for link in links]
            listener(
                Decision(now, self._node, self.decisions, self.policy_name, view, names, answer)
            )
        shares = dict(zip(links, answer.shares[0, 1:].tolist(), strict=False))
        capacities = dict(zip(links, feasible_packets(view)[0].tolist(), strict=False))
        return Split(path, shares, capacities, int(view.own[0, Own.TO_SPLIT]))

    def _ask(self, address: int, view: View) -> Answer:
        if not self.failure:
            try:
                state = self._states.get(address)
                state = self.policy.initial_state(1) if state is None else state
                answer = _checked(self.policy.split(view, state, self._rng), view)
            except Exception as error:  # onnxruntime's errors have no base class of their own
                self.failure = " ".join(str(error).split()) or type(error).__name__
            else:
                if answer.state.size:
                    self._next_states[address] = answer.state
                return answer
        return FALLBACK.split(view, FALLBACK.initial_state(1), self._rng)


def _checked(answer: Answer, view: View) -> Answer:
    shares = answer.shares
    if not math.isfinite(shares.sum() + answer.state.sum()):
        raise FloatingPointError("its output is not finite")
    if shares.shape != (1, 1 + view.peers.shape[1]) or shares.min() < 0 or shares.sum() > 1.01:
        raise ValueError("its output is no split over the candidates")
    return answer
