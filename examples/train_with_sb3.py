"""Train a policy with Stable-Baselines3's PPO, export it, and compare it with `ippo-dm` on ns-3.

    pip install stable-baselines3
    python examples/train_with_sb3.py --seconds 60 --out sb3.onnx

All UAVs share one policy, so the trainer sees each as one environment of a batch.
"""

import argparse
import sys
import time
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

from sim_bridge.cli import main as uav_swarm
from sim_bridge.scenarios import load_scenario
from training.environment import RoutingEnv
from training.export import export_policy
from uav_router.policy.view import Floats, Own, Peer, View


def cheap_paths(view: View, shares: Floats) -> Floats:
    """Pay for each share by how near its path's airtime is to the best one's."""
    best_s, path_s = view.own[:, Own.AIRTIME_S, None], view.peers[..., Peer.AIRTIME_S]
    worth = np.clip(2 - path_s / np.clip(best_s, 1e-9, 1e3), -1, 1)
    return (shares[:, 1:] * worth).sum(1)


class Swarm(VecEnv):
    def __init__(self, env: RoutingEnv) -> None:
        self.env, self.agents = env, env.possible_agents
        first = self.agents[0]
        super().__init__(len(self.agents), env.observation_space(first), env.action_space(first))

    def reset(self) -> Any:
        return self._stacked(self.env.reset()[0])

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = dict(zip(self.agents, actions, strict=True))

    def step_wait(self) -> Any:
        seen, rewards, _, truncated, _ = self.env.step(self.actions)
        earned, ended = (np.array([each[k] for k in self.agents]) for each in (rewards, truncated))
        if not ended.any():
            return self._stacked(seen), earned, ended, [{} for _ in self.agents]
        last = [{"terminal_observation": seen[k], "TimeLimit.truncated": True} for k in self.agents]
        return self.reset(), earned, ended, last

    def close(self) -> None:
        self.env.close()

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.env, name)] * self.num_envs

    def env_is_wrapped(self, *_: Any, **__: Any) -> list[bool]:
        return [False] * self.num_envs

    def set_attr(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError("the agents share one environment")

    env_method = set_attr

    def _stacked(self, seen: dict[str, dict[str, Floats]]) -> dict[str, Floats]:
        return {key: np.stack([seen[k][key] for k in self.agents]) for key in ("own", "peers")}


class MeanAction(torch.nn.Module):
    def __init__(self, model: PPO) -> None:
        super().__init__()
        self.policy = model.policy

    def forward(self, own: torch.Tensor, peers: torch.Tensor) -> torch.Tensor:
        seen = self.policy.extract_features({"own": own, "peers": peers})
        return self.policy.action_net(self.policy.mlp_extractor.forward_actor(seen)).clamp(0, 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--scenario", default="wifi-survey", help="default: wifi-survey")
    parser.add_argument("--seconds", type=float, default=60, help="of training; default: 60")
    parser.add_argument("--seeds", default="0-2", help="for the comparison; default: 0-2")
    parser.add_argument("--out", default="sb3.onnx", help="default: sb3.onnx")
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    env = RoutingEnv(load_scenario(arguments.scenario), features=True, reward=cheap_paths)
    settings = {"log_std_init": -1.5}
    model = PPO("MultiInputPolicy", Swarm(env), n_steps=32, gamma=0.5, policy_kwargs=settings)
    end = time.monotonic() + arguments.seconds
    while time.monotonic() < end:
        model.learn(1, reset_num_timesteps=False)  # one update
    env.close()
    export_policy(MeanAction(model), env, arguments.out)
    print(f"Wrote {arguments.out}, after {model.num_timesteps:,} steps", flush=True)
    flags = "--scenario", arguments.scenario, "--seeds", arguments.seeds
    return uav_swarm(["compare", *flags, "--policy", "ippo-dm", arguments.out])


if __name__ == "__main__":
    sys.exit(main())
