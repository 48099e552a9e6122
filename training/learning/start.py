"""Sets a run up: from nothing, from a model's weights, or from its own checkpoint."""

from pathlib import Path

from sim_bridge.scenarios import load_scenario
from sim_bridge.world.settings import validate
from training.learning import networks
from training.learning.checkpoint import CHECKPOINT_NAME, Run, load_checkpoint
from training.learning.config import Config, load_config
from training.learning.finetune import load_weights
from training.learning.ranks import Ranks
from training.learning.trainer import Trainer
from training.outputs import run_folder
from uav_router.errors import InputError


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
) -> Trainer:
    """The keywords are the flags of `uav-train fit`."""
    if trace and not scenario:
        scenario = ["paper"]
    if (
        not config
        and scenario
        and load_scenario(scenario[0], trace=trace, excerpts=True).radio.is_wifi
    ):
        config, finetune = "ippo-dm-wifi-tune", finetune or "ippo-dm"
    config = config or "ippo-dm"
    settings = load_config(config, scenarios=scenario, episodes=episodes, seed=seed)
    if bfloat16:
        halved = settings.ppo.model_copy(update={"bfloat16": True})
        settings = settings.model_copy(update={"ppo": halved})
    scenarios = [load_scenario(name, trace=trace, excerpts=True) for name in settings.scenarios]
    for other in scenarios:
        if other.radio.is_wifi != (settings.model == "wifi"):
            channel = "Wi-Fi" if other.radio.is_wifi else "the paper's channel"
            raise InputError(
                f"scenario {other.name} is on {channel}, but configuration {config} trains the "
                f"'{settings.model}' model: a run trains for one channel"
            )
        if other.slot_s != scenarios[0].slot_s:
            raise InputError(
                f"scenario {other.name} has slot_s {other.slot_s:g}: the scenarios of one run "
                f"should all have the first one's, {scenarios[0].slot_s:g}"
            )
    folder = out or Path("runs", Path(scenario[0] if scenario else config).stem)
    if ranks.gather((folder / CHECKPOINT_NAME).exists())[0]:
        raise InputError(f"{folder} already holds a run: use --resume {folder}, or another --out")
    trainer = Trainer(Run(command=command, config=settings, scenarios=scenarios), folder, ranks)
    if settings.model == "wifi":
        field = networks.build("field")
        trainer.run.field_manifest = load_weights(finetune or "ippo-dm", "field", field).to_json()
        trainer.field_expert = field.state_dict()
    if finetune:
        load_weights(finetune, settings.model, trainer.learner.actor)
    return trainer


def resume_run(folder: Path, episodes: int | None, ranks: Ranks) -> Trainer:
    run, groups = load_checkpoint(folder)
    if episodes is not None:
        run.config = validate(Config, run.config.model_dump() | {"episodes": episodes}, folder)
    trainer = Trainer(run, run_folder(folder), ranks)
    trainer.restore(groups)
    return trainer
