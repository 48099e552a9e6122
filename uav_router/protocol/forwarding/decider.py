"""The one place where the policy is asked: once a slot, for each destination with traffic.

It is asked again within a slot only if its answer no longer stands. If it fails, a rule takes over.

After a quiet spell the network takes longer than the rest of a hop. So a lone packet goes the way
that the policy gave the lone packet before it, and the policy is asked about it as the slot ends.
"""

import math
from collections.abc import Callable
from typing import Final

import numpy as np

from uav_router.policy.base import Answer, Policy
from uav_router.policy.decision import Decision
from uav_router.policy.rules import RULES
from uav_router.policy.single import Rows, SingleActor
from uav_router.policy.view import Floats, Own, Peer
from uav_router.protocol.forwarding.path import Path
from uav_router.protocol.forwarding.split import Split
from uav_router.protocol.forwarding.viewer import Viewer
from uav_router.protocol.link.link import Link

FALLBACK: Final = RULES["airtime"]
_LONE_ANSWER_LASTS_S: Final = 2.0
_KEPT_OVER_DECISIONS: Final = 20
_NO_ROWS: Final = Rows([0.0] * len(Own), [], 1.0)


class _Question:
    def __init__(self, address: int, links: list[Link], rows: Rows, now: float) -> None:
        self.address = address
        self.links = links
        self.rows = rows
        self.at = now
        self.shares: list[float] = []  # the answer; the first is held back

    @property
    def is_lone(self) -> bool:
        return self.rows.own[Own.TO_SPLIT] == 1

    def answers(self, later: "_Question") -> bool:
        """Whether its answer sent its packet, and the later one has the same way before it."""
        if later.at - self.at > _LONE_ANSWER_LASTS_S or later.links != self.links:
            return False
        is_open = all(peer[Peer.FREE] > 0 for peer in later.rows.peers)
        return is_open and self.shares[0] < 0.5


class Decider:
    def __init__(self, node: int, policy: Policy, viewer: Viewer, rng: np.random.Generator) -> None:
        self.policy = policy
        self.viewer = viewer
        self.failure = ""  # why the policy was given up for the fallback
        self.decisions = 0
        self.kept = 0.0  # the share that the last decisions held back
        self.listeners: list[Callable[[Decision], None]] = []
        self._node = node
        self._rng = rng
        self._single = _single_actor(policy)
        self._splits: dict[int, Split] = {}  # of this slot
        self._lone: dict[int, _Question] = {}  # the last one answered, if it was of a lone packet
        self._put_off: dict[int, _Question] = {}
        self._states: dict[int, Floats] = {}  # the policy's, as this slot began
        self._next_states: dict[int, Floats] = {}

    @property
    def policy_name(self) -> str:
        return FALLBACK.name if self.failure else self.policy.name

    def use_policy(self, policy: Policy) -> None:
        self.policy, self.failure, self._single = policy, "", _single_actor(policy)
        self._states, self._next_states, self._lone, self._put_off = {}, {}, {}, {}

    def begin_slot(self, paths: dict[int, Path], now: float) -> None:
        self._splits.clear()
        while self._put_off:
            self._answer(self._put_off.popitem()[1], now)
        if self._lone:
            self._lone = {address: each for address, each in self._lone.items() if address in paths}
        if self._states or self._next_states:
            states = self._states | self._next_states
            self._states = {address: each for address, each in states.items() if address in paths}
            self._next_states.clear()

    def split(self, path: Path, now: float) -> Split:
        split = self._splits.get(path.address)
        if split is None or not split.stands(path):
            split = self._splits[path.address] = self._decide(path, split is None, now)
        return split

    def _decide(self, path: Path, is_first: bool, now: float) -> Split:
        address = path.address
        if not path.usable:
            return Split(path, [], [], _NO_ROWS)
        links = self.viewer.candidates(path)
        question = _Question(address, links, self.viewer.rows(path, links, now), now)
        before = self._lone.get(address)
        if is_first and question.is_lone and before is not None and before.answers(question):
            self._put_off[address], shares = question, before.shares
        else:
            self._put_off.pop(address, None)
            self._answer(question, now)
            shares = question.shares
        split = Split(path, links, shares[1:], question.rows)
        split.hold_at_source(path, question.rows, now)
        path.demand.follow(links, shares[1:])
        split.is_borrowed = shares is not question.shares
        return split

    def _answer(self, question: _Question, now: float) -> None:
        raw, question.shares = self._ask(question.address, question.rows)
        self.decisions += 1
        self.kept += (min(max(question.shares[0], 0.0), 1.0) - self.kept) / _KEPT_OVER_DECISIONS
        if question.is_lone:
            self._lone[question.address] = question
        else:
            self._lone.pop(question.address, None)
        if self.listeners:
            about = now, self._node, self.decisions, self.policy_name
            names, view = [link.interface.device for link in question.links], question.rows.view()
            splits = np.array([[raw], [question.shares]], np.float32)
            answer = Answer(splits[0], splits[1], view.own[:, :0])
            decision = Decision(*about, view, names, answer)
            for listener in self.listeners:
                listener(decision)

    def _ask(self, address: int, rows: Rows) -> tuple[list[float], list[float]]:
        """The raw split, and the one to execute."""
        if not self.failure:
            try:
                if self._single is None:
                    raw, shares = self._ask_as_batch(self.policy, address, rows)
                else:
                    raw = self._single.raw_split(rows)
                    shares = self._single.resampled(raw, rows)
                _check(shares, len(rows.peers))
                return raw, shares
            except Exception as error:  # onnxruntime's errors have no base class of their own
                self.failure = " ".join(str(error).split()) or type(error).__name__
                self._states, self._next_states = {}, {}
        return self._ask_as_batch(FALLBACK, address, rows)

    def _ask_as_batch(
        self, policy: Policy, address: int, rows: Rows
    ) -> tuple[list[float], list[float]]:
        state = self._states.get(address)
        state = policy.initial_state(1) if state is None else state
        answer = policy.split(rows.view(), state, self._rng)
        if answer.state.size:
            if not math.isfinite(answer.state.sum()):
                raise FloatingPointError("its output is not finite")
            self._next_states[address] = answer.state
        return answer.raw.ravel().tolist(), answer.shares.ravel().tolist()


def _single_actor(policy: Policy) -> SingleActor | None:
    make = getattr(policy, "single_actor", None)
    return make() if make else None


def _check(shares: list[float], candidates: int) -> None:
    total = least = 0.0
    for share in shares:
        total, least = total + share, min(least, share)
    if math.isnan(total) or math.isinf(total):
        raise FloatingPointError("its output is not finite")
    if len(shares) != 1 + candidates or least < 0 or total > 1.01:
        raise ValueError("its output is no split over the candidates")
