"""A swarm as a PettingZoo parallel environment, for other learning algorithms."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from sim_bridge.scenarios import load_scenario
from sim_bridge.world.scenario import Scenario
from training.learning.curriculum import FIRST_TRAINING_SEED
from training.learning.paper_reward import paper_reward
from training.simulator import on_wifi
from training.simulator.evaluate import summarise
from training.simulator.outcome import Outcome
from training.simulator.simulator import Episode, Rules, Simulator
from training.simulator.stepped import SteppedFlight
from uav_router.policy.base import Admission
from uav_router.policy.view import Floats, Own, Peer, View

Observations = dict[str, dict[str, Floats]]


class RoutingEnv(ParallelEnv):
    """Each UAV is an agent, and each step is a slot.

    An observation is the agent's `own` and `peers` of a `View`, not normalised. An action is
    1 + N weights, for keeping and for each candidate; weights on absent candidates are ignored,
    and the rest are scaled to sum to 1. The reward is the paper's, and 0 without a choice.

    On Wi-Fi the real routers fly on ns-3. Each follows its agent's weights toward the ground for
    a slot, and every agent earns the packets that the whole swarm delivered on time in it.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "uav_routing_v0", "render_modes": []}

    def __init__(
        self,
        scenario: Scenario | str | Path = "paper",
        rules: Rules = "field",
        admission: Admission | None = None,
    ) -> None:
        self.scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        self.possible_agents = [f"uav_{number}" for number in range(self.scenario.uavs)]
        self.agents: list[str] = []
        self.render_mode = None
        width = self.scenario.candidates
        shapes = {"own": (len(Own),), "peers": (width, len(Peer))}
        self.observation_spaces = {
            agent: spaces.Dict({key: spaces.Box(-np.inf, np.inf, s) for key, s in shapes.items()})
            for agent in self.possible_agents
        }
        self.action_spaces = {
            agent: spaces.Box(0, 1, (1 + width,)) for agent in self.possible_agents
        }
        self._rules, self._admission = rules, admission or Admission()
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
            self._flight = SteppedFlight(episode, self._admission)
        else:
            self._simulator = Simulator([episode], self._rules, self._admission)
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos()

    def step(self, actions: dict[str, Floats]) -> tuple[Observations, dict, dict, dict, dict]:
        if not self.agents:
            raise RuntimeError("no episode is running: call reset")
        view, choosing = self._view(), self._choosing()
        weights = np.zeros((len(self.agents), 1 + self.scenario.candidates), np.float32)
        for row in np.flatnonzero(choosing):
            agent = self.agents[row]
            action = np.asarray(actions[agent], np.float32)
            if action.shape != weights.shape[1:] or not (np.isfinite(action) & (action >= 0)).all():
                raise ValueError(
                    f"{agent}'s action is {action}: should be {weights.shape[1]} weights from 0 up"
                )
            weights[row] = action
        weights[:, 1:] *= view.peers[..., Peer.PRESENT]
        weights[weights.sum(1) == 0, 0] = 1
        rewards = self._play(weights / weights.sum(1, keepdims=True))

        agents, done = self.possible_agents, bool(self._outcomes())
        if done:
            self.agents = []
        return (
            self._observations(),
            dict(zip(agents, rewards, strict=True)),
            dict.fromkeys(agents, done),
            dict.fromkeys(agents, False),
            self._infos(),
        )

    def close(self) -> None:
        if self._flight:
            self._flight.close()
        self._flight, self.agents = None, []

    def _play(self, shares: Floats) -> list[float]:
        if self._flight:
            self._flight.step(shares)
            return [float(self._flight.slot.on_time)] * len(shares)
        rows, view = self._simulator.deciding()
        shares = np.pad(shares[rows], ((0, 0), (0, 1 + view.peers.shape[1] - shares.shape[1])))
        rewards = np.zeros(len(self.agents))
        rewards[rows] = paper_reward(view, shares)
        self._simulator.step(rows, view, shares)
        return rewards.tolist()

    def _view(self) -> View:
        """The ground station takes one of the N rows."""
        view = self._flight.slot.view if self._flight else self._simulator.view
        return View(view.own, view.peers[:, : self.scenario.candidates], view.slot_s)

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
        view = self._view()
        rows = zip(self.possible_agents, view.own.copy(), view.peers.copy(), strict=True)
        return {agent: {"own": own, "peers": peers} for agent, own, peers in rows}

    def _infos(self) -> dict[str, dict]:
        """Whether the agent's next action matters, and at the end the keys of `evaluate --json`."""
        ending = summarise(outcomes) if (outcomes := self._outcomes()) else {}
        choices = zip(self.possible_agents, self._choosing(), strict=True)
        return {agent: {"has_choice": choice, **ending} for agent, choice in choices}
