"""Sets a run up: from nothing, from a model, or from its own checkpoint."""

import shlex
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from sim_bridge.scenarios import load_scenario
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.settings import validate
from training.learning import networks
from training.learning.checkpoint import CHECKPOINT_NAME, Run, load_checkpoint
from training.learning.config import Config, load_config
from training.learning.export import exported
from training.learning.finetune import load_weights
from training.learning.ranks import Ranks
from training.learning.trainer import Trainer
from training.learning.users_reward import users_reward
from training.outputs import run_folder, write_atomically
from training.simulator import on_wifi
from uav_router.errors import InputError
from uav_router.policy.catalog import load_policy, model_path, policy_name
from uav_router.policy.model import read_model
from uav_router.policy.names import DEFAULT_POLICY
from uav_router.policy.rules import RULES

TEACHER_NAME = "teacher.onnx"  # a model that a run imitates is kept beside its checkpoint
STORED_NAME = "checkpoint-v1.safetensors"
_IMITATED_SHARE = 0.25  # of a run that starts from another network, unless the recipe has a share


def start_run(
    command: str,
    ranks: Ranks,
    *,
    config: str | None = None,
    scenario: list[str] | None = None,
    trace: Path | None = None,
    episodes: int | None = None,
    seed: int | None = None,
    finetune: str | None = None,
    out: Path | None = None,
    bfloat16: bool | None = None,
    reward: str | None = None,
    changes: Sequence[str] = (),
    parameters: Sequence[str] = (),
) -> Trainer:
    """The keywords are the flags of `uav-train fit`."""
    if trace and not scenario:
        scenario = ["paper"]
    load = partial(
        load_scenario, trace=trace, excerpts=True, changes=changes, parameters=parameters
    )
    named = [load(name) for name in scenario or ()]
    if not config and named and all(each.radio.is_wifi for each in named):
        config, finetune = (
            "ippo-dm-wifi" if reward else "ippo-dm-wifi-tune",
            finetune or DEFAULT_POLICY,
        )
    config = config or "ippo-dm"
    settings, retired = load_config(
        config, scenarios=scenario, episodes=episodes, seed=seed, reward=reward
    )
    if retired and ranks.rank == 0:
        print(f"{config}: these keys no longer apply: {', '.join(retired)}", file=sys.stderr)
    if bfloat16:
        halved = settings.ppo.model_copy(update={"bfloat16": True})
        settings = settings.model_copy(update={"ppo": halved})
    scenarios = named or [load(name) for name in settings.scenarios]
    _check(scenarios, settings)
    folder = out or Path("runs", Path(scenario[0] if scenario else config).stem)
    if ranks.gather((folder / CHECKPOINT_NAME).exists())[0]:
        raise InputError(f"{folder} already holds a run: use --resume {folder}, or another --out")

    run = Run(command=command, config=settings, scenarios=scenarios, starts_trained=bool(finetune))
    actor, teacher, share = networks.build(settings.model), settings.imitation.teacher, 0.0
    if not finetune:
        share = settings.imitation.share
    elif not load_weights(model_path(finetune), actor):
        _check_teacher(finetune, settings)
        teacher, share = finetune, settings.imitation.share or _IMITATED_SHARE
    if share:
        is_rule = policy_name(teacher) in RULES
        _plan_imitation(
            run,
            share,
            teacher,
            None if is_rule else model_path(teacher).read_bytes(),
            folder,
            ranks,
        )
    trainer = _trainer(run, folder, ranks)
    if finetune and not share:
        trainer.learner.actor.load_state_dict(actor.state_dict())
    return trainer


def resume_run(
    given: Path, episodes: int | None, ranks: Ranks, reward: str | None = None
) -> Trainer:
    checkpoint, folder = load_checkpoint(given), run_folder(given)
    run = checkpoint.run
    if (reward or "") != run.config.reward:
        stored = shlex.quote(run.config.reward)
        raise InputError(
            f"{given} was trained with the reward {stored}, and a checkpoint never loads code: "
            f"if you trust that, add --reward {stored}"
            if run.config.reward
            else "--reward cannot change on --resume: leave it out"
        )
    if episodes is not None:
        run.config = validate(Config, run.config.model_dump() | {"episodes": episodes}, given)
    _check(run.scenarios, run.config)
    if checkpoint.stored_manifest is None:
        trainer = _trainer(run, folder, ranks)
        trainer.restore(checkpoint.groups)
        return trainer
    left = run.config.episodes - run.episodes
    if left <= 0:
        raise InputError(f"{given} has flown its {run.episodes} episodes: give --episodes more")
    if ranks.rank == 0:
        print(
            f"{given} holds an earlier network, which today's will imitate first", file=sys.stderr
        )
        write_atomically(
            folder / STORED_NAME,
            (given if given.is_file() else folder / CHECKPOINT_NAME).read_bytes(),
        )
    config = run.config.model_copy(update={"episodes": left})
    if run.scenarios[0].radio.is_wifi:  # its batches were sized for a simulator
        recipe = load_config("ippo-dm-wifi")[0]
        config = config.model_copy(update={"ppo": recipe.ppo, "held_out": recipe.held_out})
    run = Run(command=run.command, config=config, scenarios=run.scenarios)
    _plan_imitation(
        run, config.imitation.share, "its earlier actor", exported(checkpoint), folder, ranks
    )
    return _trainer(run, folder, ranks)


def _plan_imitation(
    run: Run, share: float, teacher: str, model: bytes | None, folder: Path, ranks: Ranks
) -> None:
    imitation = run.config.imitation.model_copy(update={"teacher": teacher, "share": share})
    run.config = run.config.model_copy(update={"imitation": imitation})
    run.imitation_episodes = max(round(share * run.config.episodes), 1)
    if model:
        for rank in range(ranks.count):  # in turn, since they may or may not share the folder
            if rank == ranks.rank:
                write_atomically(folder / TEACHER_NAME, model)
            ranks.gather(None)


def _trainer(run: Run, folder: Path, ranks: Ranks) -> Trainer:
    if not run.imitation_episodes:
        return Trainer(run, folder, ranks, None)
    rule = RULES.get(policy_name(run.config.imitation.teacher))
    return Trainer(run, folder, ranks, rule or load_policy(folder / TEACHER_NAME))


def _check(scenarios: list[Scenario], config: Config) -> None:
    if config.reward:
        users_reward(config.reward)
    for each in scenarios:
        if each.radio.is_wifi and config.model == "paper":
            raise InputError(
                f"scenario {each.name} is on Wi-Fi, but the configuration trains the paper's "
                "model, which is for the paper's channel: choose a --config with 'model: ippo-dm'"
            )
        if config.wifi.paired and not each.radio.is_wifi:
            raise InputError(
                f"scenario {each.name} is on the paper's channel, but wifi.paired is true: "
                "choose another --config"
            )
        on_wifi.check(each, config.rules)
        if each.slot_s != scenarios[0].slot_s:
            raise InputError(
                f"scenario {each.name} has slot_s {each.slot_s:g}: the scenarios of one run "
                f"should all have the first one's, {scenarios[0].slot_s:g}"
            )


def _check_teacher(finetune: str, config: Config) -> None:
    found = read_model(model_path(finetune)).manifest.observation
    if "paper" in (found, config.model):
        wanted = "paper" if found == "paper" else "ippo-dm"
        raise InputError(
            f"--finetune {finetune} is a '{wanted}' model, but the configuration trains a "
            f"'{config.model}' one: choose a --config with 'model: {wanted}'"
        )
