"""A training run: collect, update, score on held-out seeds, log and save."""

import copy
import time
from pathlib import Path

import numpy as np
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from training.learning.checkpoint import Point, Run, save_checkpoint
from training.learning.curriculum import held_out_episodes, training_episodes
from training.learning.networks import FieldNetwork
from training.learning.ppo import Learner
from training.learning.ranks import Ranks
from training.learning.search import follow_leads, try_nudges
from training.learning.verdict import verdict
from training.learning.wifi.ppo import TeamLearner
from training.simulator.evaluate import run_batch
from training.simulator.outcome import ratios
from training.simulator.simulator import Episode
from uav_router.errors import InputError

_SAVE_EVERY_S = 30


class Trainer:
    """Every rank holds the same networks. Rank 0 alone writes files."""

    def __init__(self, run: Run, folder: Path, ranks: Ranks) -> None:
        if run.config.ppo.episodes_per_update < ranks.count:
            raise InputError(
                f"ppo.episodes_per_update is {run.config.ppo.episodes_per_update}: "
                f"should be at least the number of processes, {ranks.count}"
            )
        self.run = run
        self.learner = (TeamLearner if run.config.model == "wifi" else Learner)(run.config, ranks)
        self.field_expert: dict[str, Tensor] = {}  # which a Wi-Fi run carries along, unchanged
        self._best: dict[str, Tensor] = {}
        self._first: dict[str, Tensor] = {}  # of a Wi-Fi run
        self.folder, self._ranks = folder, ranks
        self._log: SummaryWriter | None = None
        self._clocks = time.monotonic(), time.process_time()

    def restore(self, groups: dict[str, dict[str, Tensor]]) -> None:
        self.learner.load_state_dict(groups["networks"])
        self._best, self.field_expert = groups["best"], groups.get("field", {})
        self._first = groups.get("first", {})
        optimiser = self.learner.optimiser.state_dict()
        for key, tensor in groups.get("optimiser", {}).items():
            index, name = key.split(".")
            optimiser["state"].setdefault(int(index), {})[name] = tensor
        self.learner.optimiser.load_state_dict(optimiser)

    def train(self) -> None:
        run, config, leading = self.run, self.run.config, self._ranks.rank == 0
        if not run.curve:
            self._score()
            self._first = self._best if config.model == "wifi" else {}
        self._save()
        if leading:
            self._log = SummaryWriter(self.folder, purge_step=run.episodes + 1)
        hidden = None if leading else True
        bar = tqdm(total=config.episodes, initial=run.episodes, unit="episode", disable=hidden)
        try:
            while run.episodes < config.episodes:
                bar.update(self._update())
                since_point = run.episodes - run.curve[-1].episodes
                stage_ends = run.episodes in (config.ppo_episodes, config.episodes)
                if stage_ends or since_point >= config.held_out.every_episodes:
                    self._score()
                    self._save()
                elif time.monotonic() - self._clocks[0] > _SAVE_EVERY_S:
                    self._save()
                bar.set_postfix_str(f"held out {run.curve[-1].on_time:.1%} on time")
        finally:
            bar.close()
            if self._log:
                self._log.close()

    def verdict(self) -> str:
        """A line on what a Wi-Fi run has gained. Other runs have none."""
        return verdict(self.run, self._first, self._best) + "\n" if self._first else ""

    def _update(self) -> int:
        """One batch of the stage that the run is in. Returns how many episodes it counts for."""
        run, config, ranks = self.run, self.run.config, self._ranks
        searching = run.episodes >= config.ppo_episodes
        end = config.episodes if searching else config.ppo_episodes
        batch = (config.search if searching else config.ppo).episodes_per_update
        count = min(batch, end - run.episodes)
        numbers = range(run.episodes, run.episodes + max(count, ranks.count))
        episodes = training_episodes(config, run.scenarios, numbers[ranks.rank :: ranks.count])
        rng = np.random.default_rng([config.seed, run.episodes, ranks.rank])
        metrics = self._search(episodes, rng) if searching else self._learn(episodes, rng)
        run.episodes += count
        self._record("search" if searching else "train", metrics)
        return count

    def _learn(self, episodes: list[Episode], rng: np.random.Generator) -> dict[str, float]:
        run, started = self.run, time.monotonic()
        update = self.learner.learn(episodes, run.episodes / run.config.ppo_episodes, rng)
        totals = self._ranks.gather((update.reward, update.earners, update.steps))
        reward, earners, steps = np.sum(totals, axis=0)
        run.returns.append(float(reward / earners))
        return update.metrics | {
            "return": run.returns[-1],
            "on_time": ratios(update.outcomes, "on_time").mean(),
            "steps_per_s": steps / (time.monotonic() - started),
        }

    def _search(self, episodes: list[Episode], rng: np.random.Generator) -> dict[str, float]:
        run, config, network = self.run, self.run.config, self.learner.actor
        assert isinstance(network, FieldNetwork)
        started = time.monotonic()
        if run.episodes == config.ppo_episodes:
            network.load_state_dict(self._best)
        *tried, outcomes = try_nudges(network, episodes, config, rng)
        directions, leads = map(np.concatenate, zip(*self._ranks.gather(tried), strict=True))
        left = (config.episodes - run.episodes) / (config.episodes - config.ppo_episodes)
        follow_leads(network, directions, leads, config.search.step * (0.1 + 0.9 * left))
        return {
            "on_time": ratios(outcomes, "on_time").mean(),
            "episodes_per_s": len(leads) / (time.monotonic() - started),
        }

    def _score(self) -> None:
        """Add a point to the curve, and keep the actor if it is the best so far."""
        run, ranks = self.run, self._ranks
        episodes = held_out_episodes(run.config, run.scenarios)[ranks.rank :: ranks.count]
        own_outcomes = (
            run_batch(episodes, self.learner.policy, run.config.rules) if episodes else []
        )
        outcomes = [outcome for part in ranks.gather(own_outcomes) for outcome in part]
        names = ("on_time", "tasks_on_time", "loss")
        metrics = {name: float(ratios(outcomes, name).mean()) for name in names}
        mean_return = float(np.mean(run.returns)) if run.returns else None
        run.curve.append(Point(episodes=run.episodes, episode_return=mean_return, **metrics))
        run.returns.clear()
        if run.best is run.curve[-1]:
            self._best = copy.deepcopy(self.learner.actor.state_dict())
        self._record("held_out", metrics)

    def _record(self, section: str, metrics: dict[str, float]) -> None:
        if self._log:
            for name, value in metrics.items():
                self._log.add_scalar(f"{section}/{name}", value, self.run.episodes)

    def _save(self) -> None:
        before, self._clocks = self._clocks, (time.monotonic(), time.process_time())
        self.run.wall_s += self._clocks[0] - before[0]
        self.run.cpu_s += self._clocks[1] - before[1]
        if self._ranks.rank == 0:
            moments = {
                f"{index}.{name}": tensor
                for index, state in self.learner.optimiser.state_dict()["state"].items()
                for name, tensor in state.items()
            }
            groups = {
                "networks": self.learner.state_dict(),
                "best": self._best,
                "field": self.field_expert,
            }
            save_checkpoint(
                self.folder, self.run, groups | {"first": self._first, "optimiser": moments}
            )
