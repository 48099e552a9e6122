"""A training run: fly, update, score on held-out seeds, log and save."""

import copy
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from sim_bridge.ratios import percent
from sim_bridge.workers import Workers
from training.learning import networks
from training.learning.branches import Evidence, fly_pairs
from training.learning.checkpoint import Point, Run, Stage, save_checkpoint
from training.learning.curriculum import fresh_episodes, held_out_episodes, training_episodes
from training.learning.imitation import Lessons, joined, visit
from training.learning.ppo import LESSONS_A_STEP, Learner, slowed
from training.learning.ranks import Ranks
from training.learning.rollout import Actor, collect
from training.learning.verdict import NO_BETTER, verdict
from training.simulator.evaluate import in_batches, run_batch
from training.simulator.outcome import RATIOS, Outcome, means, ratios, score
from training.simulator.simulator import Episode
from uav_router.errors import InputError
from uav_router.policy.base import Policy

T = TypeVar("T")
Metrics = Mapping[str, float | None]

_SAVE_EVERY_S = 30
_BATCH_UAVS = 600


class Trainer:
    """Every rank holds the same networks. Rank 0 alone writes files."""

    def __init__(self, run: Run, folder: Path, ranks: Ranks, teacher: Policy | None) -> None:
        if run.config.ppo.episodes_per_update < ranks.count:
            raise InputError(
                f"ppo.episodes_per_update is {run.config.ppo.episodes_per_update}: "
                f"should be at least the number of processes, {ranks.count}"
            )
        self.run, self.folder = run, folder
        self.learner = Learner(run.config, ranks)
        self._best: dict[str, Tensor] = {}
        self._first: dict[str, Tensor] = {}  # as PPO found it
        self._evidence = Evidence(networks.TUNED_WEIGHTS if run.config.wifi.paired else 0)
        self._teacher, self._ranks, self._workers = teacher, ranks, Workers()
        self._log: SummaryWriter | None = None
        self._saved_at = time.monotonic()

    def restore(self, groups: dict[str, dict[str, Tensor]]) -> None:
        self.learner.load_state_dict(groups["networks"])
        self._best, self._first = groups["best"], groups.get("first", {})
        self._evidence.sums.update(groups.get("evidence", {}))
        optimiser = self.learner.optimiser.state_dict()
        for key, tensor in groups.get("optimiser", {}).items():
            index, name = key.split(".")
            optimiser["state"].setdefault(int(index), {})[name] = tensor
        self.learner.optimiser.load_state_dict(optimiser)

    def train(self) -> str:
        """Returns a line on the gain, if the run started from a trained model or gained none."""
        run, config, leading = self.run, self.run.config, self._ranks.rank == 0
        hidden = None if leading else True
        bar = tqdm(total=config.episodes, initial=run.episodes, unit="episode", disable=hidden)
        with closing(self._workers), bar:
            if not run.curve:
                if self._teacher:
                    run.teacher = self._point(self._teacher, "teacher")
                self._score("start")
            self._save(bar)
            if leading:
                self._log = SummaryWriter(self.folder, purge_step=run.episodes + 1)
            try:
                self._run_stages(bar)
            finally:
                if self._log:
                    self._log.close()
            if run.best.stage == "start":
                return NO_BETTER
            return self._verdict() if run.starts_trained else ""

    def _run_stages(self, bar: tqdm) -> None:
        run, config = self.run, self.run.config
        while run.episodes < config.episodes:
            stage: Stage = "imitation" if run.episodes < run.imitation_episodes else "ppo"
            end = min(run.imitation_episodes if stage == "imitation" else 2**62, config.episodes)
            count = min(config.ppo.episodes_per_update, end - run.episodes)
            numbers = range(run.episodes, run.episodes + max(count, self._ranks.count))
            episodes = training_episodes(config, run.scenarios, numbers, stage == "ppo")
            rng = np.random.default_rng([config.seed, run.episodes, self._ranks.rank])
            if stage == "imitation":
                metrics = self._imitate(episodes, rng)
            else:
                self._first = self._first or copy.deepcopy(self.learner.actor.state_dict())
                metrics = (
                    self._tune(episodes) if config.wifi.paired else self._improve(episodes, rng)
                )
            run.episodes += count
            self._record("imitation" if stage == "imitation" else "train", metrics)
            bar.update(count)
            is_due = run.episodes - run.curve[-1].episodes >= config.held_out.every_episodes
            if run.episodes == end or (is_due and stage == "ppo"):
                self._score(stage)
                self._save(bar)
            elif time.monotonic() - self._saved_at > _SAVE_EVERY_S:
                self._save(bar)

    def _imitate(self, episodes: list[Episode], rng: np.random.Generator) -> Metrics:
        """The teacher flies first, since random weights would reach no state worth learning."""
        run, teacher = self.run, self._teacher
        assert teacher
        flier = Actor(self.learner.actor, run.config) if run.episodes else teacher
        by_channel: dict[bool, list[Lessons]] = {}
        flown = self._fly(partial(visit, flier=flier, teacher=teacher), episodes)
        for batch, (lessons, _) in flown:
            if lessons:
                by_channel.setdefault(batch[0].scenario.radio.is_wifi, []).append(lessons)
        updates = -(-run.imitation_episodes // run.config.ppo.episodes_per_update)
        steps = -(-run.config.imitation.steps // updates)
        made_up = Lessons.made_up(min(steps, 200) * LESSONS_A_STEP, teacher, rng)
        sources, progress = map(joined, by_channel.values()), run.episodes / run.imitation_episodes
        return self.learner.imitate([made_up, *sources], steps, progress, rng)

    def _improve(self, episodes: list[Episode], rng: np.random.Generator) -> Metrics:
        run, config, started, anchor = self.run, self.run.config, time.monotonic(), None
        explorer = Actor(self.learner.actor, config, explores=True)
        flown = self._fly(partial(collect, actor=explorer, config=config), episodes)
        rollouts = [storage for _, (storage, _) in flown if storage]
        if config.ppo.anchor:
            anchor = Lessons.made_up(
                config.ppo.minibatches * LESSONS_A_STEP, self._policy(self._first), rng
            )
        progress = (run.episodes - run.imitation_episodes) / (
            config.episodes - run.imitation_episodes
        )
        rate = config.ppo.learning_rate * run.rate_share * (1 - config.ppo.anneal * progress)
        metrics = self.learner.update(rollouts, anchor, rate, rng)
        if moved := [kl for kl in self._ranks.gather(metrics.get("kl")) if kl is not None]:
            run.rate_share = slowed(run.rate_share, float(np.mean(moved)), config.ppo.target_kl)
        totals = sum(float(k.reward.sum()) for k in rollouts), sum(len(k.row) for k in rollouts)
        reward, steps = np.sum(self._ranks.gather(totals), axis=0)
        run.returns.append(float(reward / sum(each.scenario.uavs for each in episodes)))
        return metrics | {
            "learning_rate": rate,
            "return": run.returns[-1],
            "on_time": means([k for _, (_, each) in flown for k in each])["on_time"],
            "steps_per_s": steps / (time.monotonic() - started),
        }

    def _tune(self, episodes: list[Episode]) -> Metrics:
        settings, actor = self.run.config.wifi, self.learner.actor
        work = partial(fly_pairs, actor=Actor(actor, self.run.config), settings=settings)
        flown = [each for _, each in self._fly(work, episodes)]
        ranks = self._ranks.gather([pair for pairs, _ in flown for pair in pairs])
        if pairs := [pair for each in ranks for pair in each]:
            tuning = actor.get_buffer("tuning")
            first = self._first["tuning"].to(tuning)
            tuning.copy_(first + self._evidence.tuned(tuning - first, pairs))
        return {"pairs": len(pairs), "on_time": means([k for _, (k,) in flown])["on_time"]}

    def _fly(
        self, work: Callable[[list[Episode]], T], episodes: Sequence[Episode]
    ) -> list[tuple[list[Episode], T]]:
        """This rank's part of the episodes, in batches, the slow ones first."""
        ranks, ordered = self._ranks, sorted(episodes, key=lambda k: not k.scenario.radio.is_wifi)
        batches = in_batches(ordered[ranks.rank :: ranks.count], _BATCH_UAVS)
        flown = zip(batches, self._workers.map(work, batches), strict=True)
        hidden = True if ranks.rank else None
        return list(tqdm(flown, "flights", len(batches), leave=False, delay=5, disable=hidden))

    def _outcomes(self, policy: Policy, episodes: list[Episode]) -> list[tuple[str, Outcome]]:
        """Of all ranks, each with the name of its scenario."""
        flown = self._fly(partial(run_batch, policy=policy, rules=self.run.config.rules), episodes)
        own = [
            (episode.scenario.name, outcome)
            for batch, outcomes in flown
            for episode, outcome in zip(batch, outcomes, strict=True)
        ]
        return [each for part in self._ranks.gather(own) for each in part]

    def _point(self, policy: Policy, stage: Stage) -> Point:
        run = self.run
        named = self._outcomes(policy, held_out_episodes(run.config, run.scenarios))
        outcomes, names = [each for _, each in named], [each.name for each in run.scenarios]
        missed = [1 - ratios(outcomes, name) for name in ("on_time", "tasks_on_time")]
        return Point(
            episodes=run.episodes,
            stage=stage,
            episode_return=float(np.mean(run.returns)) if run.returns else None,
            by_scenario={k: score([each for name, each in named if name == k]) for k in names},
            merit=2 - float(np.nansum(missed)) / len(outcomes),
            **means(outcomes),
        )

    def _score(self, stage: Stage) -> None:
        """Add a point to the curve, and keep the actor if it is the one to export."""
        run = self.run
        run.curve.append(point := self._point(Actor(self.learner.actor, run.config), stage))
        run.returns.clear()
        if run.kept is point:
            self._best = copy.deepcopy(self.learner.actor.state_dict())
        self._record("held_out", point.model_dump(include=set(RATIOS)))

    def _verdict(self) -> str:
        """On fresh seeds: the best of many scores on the held-out ones is partly luck."""
        episodes = fresh_episodes(self.run.config, self.run.scenarios)
        policies = self._teacher or self._policy(self._first), self._policy(self._best)
        flown = (self._outcomes(each, episodes) for each in policies)
        return verdict(*([outcome for _, outcome in each] for each in flown))

    def _policy(self, weights: dict[str, Tensor]) -> Actor:
        network = networks.build(self.run.config.model)
        network.load_state_dict(weights)
        return Actor(network, self.run.config)

    def _record(self, section: str, metrics: Metrics) -> None:
        if self._log:
            for name, value in metrics.items():
                if value is not None:
                    self._log.add_scalar(f"{section}/{name}", value, self.run.episodes)

    def _save(self, bar: tqdm) -> None:
        """It also shows the progress: in lines, where there is no terminal."""
        run = self.run
        bar.set_postfix_str(news := f"held out {percent(run.curve[-1].on_time)} on time")
        before, self._saved_at = self._saved_at, time.monotonic()
        self.run.wall_s += self._saved_at - before
        if self._ranks.rank == 0:
            if bar.disable:
                print(f"{run.episodes} of {run.config.episodes} episodes: {news}", file=sys.stderr)
            moments = {
                f"{index}.{name}": tensor
                for index, state in self.learner.optimiser.state_dict()["state"].items()
                for name, tensor in state.items()
            }
            groups = {"networks": self.learner.state_dict(), "optimiser": moments}
            groups |= {"best": self._best, "first": self._first, "evidence": self._evidence.sums}
            save_checkpoint(self.folder, self.run, groups)
