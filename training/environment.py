"""A swarm as a PettingZoo parallel environment, for other learning algorithms."""

from pathlib import Path
from typing import Any, ClassVar, get_args

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from sim_bridge.scenarios import load_scenario
from sim_bridge.world.scenario import Scenario
from training.learning.curriculum import FIRST_TRAINING_SEED
from training.learning.paper_reward import paper_reward
from training.learning.users_reward import Reward, users_reward
from training.simulator import on_wifi
from training.simulator.evaluate import summarise
from training.simulator.outcome import Outcome
from training.simulator.simulator import Episode, Rules, Simulator
from training.simulator.stepped import SteppedFlight
from uav_router.errors import InputError
from uav_router.policy.base import Admission
from uav_router.policy.observation import PAPER, PAPER_CANDIDATES, RATIOS, Layout
from uav_router.policy.split import shares_from_weights
from uav_router.policy.view import Floats, Own, Peer, View

Observations = dict[str, dict[str, Floats]]


class RoutingEnv(ParallelEnv):
    """Each UAV is an agent, and each step is a slot.

    An observation is the agent's `own` and `peers` of a `View`, not normalised. With
    `features` it is what the shipped actor sees, or under paper rules the paper's. An action is
    1 + `rows` weights, for keeping and for each candidate; weights on absent candidates are
    ignored, and the rest are scaled to sum to 1. The reward is the paper's, or 0 without a choice.

    On Wi-Fi the real routers fly on ns-3. Each follows its agent's weights toward the ground for
    a slot, and every agent earns the packets that the whole swarm delivered on time in it.

    `reward` takes the place of either. An episode ends only by its time limit, as a truncation.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "uav_routing_v0", "render_modes": []}

    def __init__(
        self,
        scenario: Scenario | str | Path = "paper",
        rules: Rules = "field",
        admission: Admission | None = None,
        *,
        features: bool = False,
        reward: str | Reward | None = None,
    ) -> None:
        if rules not in get_args(Rules):
            raise InputError(f"rules is {rules!r}; it must be 'field' or 'paper'")
        self.scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        self.possible_agents = [f"uav_{number}" for number in range(self.scenario.uavs)]
        self.agents: list[str] = []
        self.render_mode = None
        self.rules, self.admission = rules, admission or Admission()
        self.layout = (PAPER if rules == "paper" else RATIOS) if features else None
        width = self.rows = _rows(self.scenario, self.layout)
        own, peers = (self.layout.own, self.layout.peers) if self.layout else (Own, Peer)
        shapes = {"own": (len(own),), "peers": (width, len(peers))}
        size = self.scenario.uavs * (len(own) + width * len(peers)) + 1
        self.state_space = spaces.Box(-np.inf, np.inf, (size,))
        self.observation_spaces = {
            agent: spaces.Dict({key: spaces.Box(-np.inf, np.inf, s) for key, s in shapes.items()})
            for agent in self.possible_agents
        }
        self.action_spaces = {
            agent: spaces.Box(0, 1, (1 + width,)) for agent in self.possible_agents
        }
        self._reward = users_reward(reward) if reward else None
        self._slot = 0
        self._seeds = np.random.default_rng()
        self._flight: SteppedFlight | None = None
        on_wifi.check(self.scenario, rules)

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict | None = None
    ) -> tuple[Observations, dict[str, dict]]:
        """Seed k is the episode that `uav-train evaluate --seeds k` flies."""
        if seed is None:
            seed = int(self._seeds.integers(FIRST_TRAINING_SEED, 2**62))
        else:
            self._seeds = np.random.default_rng(seed)
        self.close()
        episode = Episode(self.scenario, seed)
        if self.scenario.radio.is_wifi:
            self._flight = SteppedFlight(episode, self.admission, self.rows)
        else:
            self._simulator = Simulator([episode], self.rules, self.admission)
        self.agents, self._slot = list(self.possible_agents), 0
        return self._observations(), self._infos()

    def step(self, actions: dict[str, Floats]) -> tuple[Observations, dict, dict, dict, dict]:
        if not self.agents:
            raise RuntimeError("no episode is running: call reset")
        view, choosing = self._view(), self._choosing()
        weights = np.zeros((len(self.agents), 1 + self.rows), np.float32)
        for row in np.flatnonzero(choosing):
            agent = self.agents[row]
            action = np.asarray(actions[agent], np.float32)
            if action.shape != weights.shape[1:] or not (np.isfinite(action) & (action >= 0)).all():
                raise ValueError(
                    f"{agent}'s action is {action}: should be {weights.shape[1]} weights from 0 up"
                )
            weights[row] = action
        if self.layout:
            weights = self.layout.observe(view).in_view_order(weights, view)
        rewards = self._play(view, shares_from_weights(weights, view), np.flatnonzero(choosing))
        self._slot += 1

        agents, done = self.possible_agents, bool(self._outcomes())
        if done:
            self.agents = []
        return (
            self._observations(),
            dict(zip(agents, rewards, strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, done),
            self._infos(),
        )

    def state(self) -> Floats:
        """For a central critic: each agent's `own` and `peers`, then the share of the time left."""
        own, peers = self._seen()
        each = np.concatenate((own, peers.reshape(len(own), -1)), axis=1)
        return np.append(each, np.float32(1 - self._slot / self.scenario.total_slots))

    def close(self) -> None:
        if self._flight:
            self._flight.close()
        self._flight, self.agents = None, []

    def _play(self, seen: View, shares: Floats, choosing: NDArray[np.intp]) -> list[float]:
        rewards = np.zeros(len(shares))
        if self._flight:
            self._flight.step(shares)
            if self._reward is None:
                return [float(self._flight.slot.on_time)] * len(shares)
            rewards[choosing] = self._reward(seen.select(choosing), shares[choosing])
            return rewards.tolist()
        rows, view = self._simulator.deciding()
        shares = np.pad(shares[rows], ((0, 0), (0, 1 + view.peers.shape[1] - shares.shape[1])))
        rewards[rows] = (self._reward or paper_reward)(view, shares)
        self._simulator.step(rows, view, shares)
        return rewards.tolist()

    def _view(self) -> View:
        view = self._flight.slot.view if self._flight else self._simulator.view
        if self.layout is PAPER:
            return view
        return View(view.own, view.peers[:, : self.rows], view.slot_s)

    def _seen(self) -> tuple[Floats, Floats]:
        view = self._view()
        seen = self.layout.observe(view) if self.layout else view
        return seen.own.copy(), seen.peers.copy()

    def _choosing(self) -> list[bool]:
        """On Wi-Fi, packets may turn up at any moment of a slot."""
        view = self._view()
        return (view.peers[:, 0, Peer.PRESENT] > 0 if self._flight else view.has_choice()).tolist()

    def _outcomes(self) -> list[Outcome]:
        """None until the end."""
        if self._flight:
            return [*filter(None, [self._flight.slot.outcome])]
        return self._simulator.outcomes() if self._simulator.done else []

    def _observations(self) -> Observations:
        rows = zip(self.possible_agents, *self._seen(), strict=True)
        return {agent: {"own": own, "peers": peers} for agent, own, peers in rows}

    def _infos(self) -> dict[str, dict]:
        """Whether the agent's next action matters, and at the end the keys of `evaluate --json`."""
        ending = summarise(outcomes) if (outcomes := self._outcomes()) else {}
        choices = zip(self.possible_agents, self._choosing(), strict=True)
        return {agent: {"has_choice": choice, **ending} for agent, choice in choices}


def _rows(scenario: Scenario, layout: Layout | None) -> int:
    """The actor sees the links to the destination beside N relays. Raw rows hold N in all."""
    if layout is None:
        return scenario.candidates
    if layout is PAPER:
        return PAPER_CANDIDATES
    interfaces = len(scenario.radios) + bool(scenario.backup) if scenario.radio.is_wifi else 1
    return scenario.candidates + 2 * interfaces - 1
