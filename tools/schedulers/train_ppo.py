"""Train Stable-Baselines3's PPO to set the users' weights in `mixed`, and set it beside the built-in schedulers.

    pip install ".[gym]" stable-baselines3
    python tools/schedulers/train_ppo.py [--steps N] [--seeds N] [--load FILE] [--save FILE]

One small network gives every user's action from that user's own features. So there are few parameters to learn, every
user's experience trains them all, and the policy does not depend on the users' order.
"""

import argparse
import copy
import time
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize
from torch import nn

from emulator import TtiRecord, make_env, run
from emulator.api.agents.weights import service_reward

SCENARIO = "mixed"
TTIS_PER_STEP = 4
EPISODE = {"run.warmup_ttis": 20, "run.ttis": 400}  # short, so that training meets many placements of the users
ENVIRONMENTS = 8
FIRST_TEST_SEED = 1000  # training starts from seeds 0 to 7, and then draws its seeds from 2 ** 63
WIDTH = 32


class PerUserNetworks(nn.Module):
    """The actor scores each user alone. The critic averages over the users, as the reward does."""

    def __init__(self, users: int, features: int) -> None:
        super().__init__()
        self.shape = (-1, users, features)
        self.latent_dim_pi = users
        self.latent_dim_vf = WIDTH
        self.actor = nn.Sequential(nn.Linear(features, WIDTH), nn.Tanh(), nn.Linear(WIDTH, 1))
        self.critic = nn.Sequential(nn.Linear(features, WIDTH), nn.Tanh(), nn.Linear(WIDTH, WIDTH), nn.Tanh())
        nn.init.zeros_(self.actor[-1].weight)  # untrained, it gives all users the same weight

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        scores = self.actor(observations.reshape(self.shape)).squeeze(-1)
        return scores - scores.mean(dim=1, keepdim=True)  # only the weights' ratios matter

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        return self.critic(observations.reshape(self.shape)).mean(dim=1)

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


class PerUserPolicy(ActorCriticPolicy):
    """The actor's scores are the mean action."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options | {"ortho_init": False, "log_std_init": -1.2})
        self.action_net = nn.Identity()

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = PerUserNetworks(*self.observation_space.shape)


def environment() -> Any:
    return make_env(SCENARIO, settings=EPISODE, ttis_per_step=TTIS_PER_STEP, action="weights")


def as_scheduler(model: PPO) -> Any:
    """The policy as it is now. `run` and `compare` take it as an allocator."""
    networks = copy.deepcopy(model.policy.mlp_extractor).requires_grad_(False)
    return environment().scheduler_of(
        lambda observation: networks.forward_actor(torch.as_tensor(observation))[0].numpy()
    )


def figures(allocator: Any, seed: int) -> list[float]:
    """The environment's mean reward and each group's figure, in a whole run of the scenario."""
    records: list[TtiRecord] = []
    groups = run(SCENARIO, allocator=allocator, seed=seed, on_tti=records.append).summary["groups"]
    full_buffer = np.array(records[0].request.cell.user_groups) == "full-buffer"
    steps = [records[start : start + TTIS_PER_STEP] for start in range(0, len(records), TTIS_PER_STEP)]
    return [
        np.mean([service_reward(step, full_buffer) for step in steps]),
        100 * groups["video"]["packet_loss_share"],
        groups["files"]["perceived_rate_bps"] / 1e6,
        groups["full-buffer"]["delivered_rate_bps"] / 1e6,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=int, default=20_000, help="steps of training")
    parser.add_argument("--seeds", type=int, default=5, help="unseen seeds to test on")
    parser.add_argument("--load", metavar="FILE", help="start from a model that was kept")
    parser.add_argument("--save", metavar="FILE", help="keep the trained model")
    options = parser.parse_args()
    torch.set_num_threads(1)

    environments = VecNormalize(make_vec_env(environment, ENVIRONMENTS, seed=0), norm_obs=False, gamma=0.8)
    model = PPO(PerUserPolicy, environments, 3e-3, n_steps=128, batch_size=256, n_epochs=8, gamma=0.8, seed=0)
    untrained = as_scheduler(model)
    if options.load:
        model.set_parameters(options.load)
    started_s = time.process_time()
    model.learn(options.steps)
    environments.close()
    print(f"Trained for {model.num_timesteps:,} steps in {time.process_time() - started_s:.0f} s of one core.")
    if options.save:
        model.save(options.save)

    allocators = {"PPO": as_scheduler(model), "PPO, untrained": untrained}
    allocators |= {name: name for name in ("round-robin", "proportional-fair", "m-lwdf")}
    seeds = range(FIRST_TEST_SEED, FIRST_TEST_SEED + options.seeds)
    by_seed = {label: np.array([figures(each, seed) for seed in seeds]) for label, each in allocators.items()}
    print(f"{'':18} Reward  Video lost, %  Files, Mbit/s  Full buffers, Mbit/s  Seeds in which PPO earns more")
    for label, rows in by_seed.items():
        reward, lost, files, full = rows.mean(axis=0)
        wins = np.count_nonzero(by_seed["PPO"][:, 0] > rows[:, 0])
        print(f"{label:18}{reward:7.3f}{lost:15.1f}{files:15.1f}{full:22.1f}{wins:26} of {len(rows)}")


if __name__ == "__main__":
    main()
