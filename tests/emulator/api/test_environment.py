import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from emulator import InputError, compare, load_scenario, make_env
from tests.support import SMALL


def first_steps(env, **seed):
    env.reset(**seed)
    steps = [env.step(np.zeros(env.action_space.shape, np.float32)) for _ in range(2)]
    return np.array([observation for observation, *_ in steps])


def seed_after_reset(env, **seed):
    _, info = env.reset(**seed)
    return info["seed"]


@pytest.mark.parametrize("imports", ["emulator, gymnasium", "gymnasium, emulator"])
def test_it_is_registered_whichever_is_imported_first(imports):
    code = f"import {imports}; print(gymnasium.spec('nomaran/Cell-v0').entry_point)"
    done = subprocess.run([sys.executable, "-W", "error", "-c", code], capture_output=True, text=True, check=False)
    assert done.stdout == "emulator.api.environment:CellEnv\n"
    assert done.stderr == ""


def test_unseeded_vector_environments_differ_and_seeded_ones_repeat():
    envs = gymnasium.make_vec("nomaran/Cell-v0", 2, scenario="walk", settings=SMALL, render_mode=None)
    unseeded = first_steps(envs)
    assert not np.array_equal(unseeded[:, 0], unseeded[:, 1])
    assert np.array_equal(first_steps(envs, seed=3), first_steps(envs, seed=3))
    envs.close()


@pytest.mark.parametrize("seed", [0, 7])
def test_a_stated_seed_is_used_first(tmp_path, seed):
    (tmp_path / "s.toml").write_text(f"[run]\nseed = {seed}\n")
    for scenario, settings in ((tmp_path / "s.toml", {}), ("walk", {"run.seed": seed})):
        with make_env(scenario, settings=SMALL | settings) as env:
            assert seed_after_reset(env) == seed
            assert seed_after_reset(env) != seed
            assert seed_after_reset(env, seed=5) == 5
            assert seed_after_reset(env, seed=2**64) == seed_after_reset(env, seed=2**64)


@pytest.mark.parametrize("name", ["drive", "city", "outage"])
def test_the_spec_goes_through_json(name):
    scenario = load_scenario(name, {"cell.subcarriers": 8, "run.seed": 4})
    with make_env(scenario, ttis_per_step=3, power_weight=np.float32(0.5), render_mode=None) as env:
        assert env.render() is None
        with gymnasium.make(EnvSpec.from_json(env.spec.to_json())) as again:
            assert np.array_equal(first_steps(again), first_steps(env))


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="ttis_per_step is 0"):
        make_env(ttis_per_step=0)
    with pytest.raises(TypeError, match="it must be None"), pytest.warns(UserWarning, match="render_mode"):
        gymnasium.make("nomaran/Cell-v0", render_mode="rgb_array")


FULL = SMALL | {"users.traffic": "full-buffer", "cell.max_power_w": 1, "cell.rrhs": 1, "run.ttis": 200}


def test_with_weights_it_passes_gymnasiums_check_and_its_first_observation_is_real():
    with make_env("mixed", settings={"run.warmup_ttis": 0, "run.ttis": 40}, action="weights") as env:
        check_env(env, skip_render_check=True)
        observation, _ = env.reset(seed=1)
        assert len(np.unique(observation[:, 0])) > 5


def test_the_action_decides_who_is_served_and_the_caller_can_give_the_reward():
    def share_of_user_2(records):
        delivered_bits = sum(record.delivered_bits for record in records)
        return delivered_bits[2] / delivered_bits.sum()

    with make_env("ideal", settings=FULL, action="weights", reward=share_of_user_2) as env:
        env.reset(seed=0)
        assert env.step(np.array([-1, -1, 1, -1], np.float32))[1] == 1
        assert env.step(np.array([1, 1, -1, 1], np.float32))[1] == 0


def test_with_full_buffers_the_default_reward_is_the_utility_of_the_throughput():
    with make_env("walk", settings=FULL | {"users.count": 1}, action="weights") as env:
        env.reset(seed=0)
        _, reward, _, _, info = env.step(np.zeros(1, np.float32))
    assert reward == pytest.approx(np.log10(1 + info["delivered_bits"] / 0.01 / 1e5))
    assert reward > 0


def test_starving_the_video_users_lowers_the_default_reward():
    def earned(sign):
        with make_env("mixed", settings={"run.warmup_ttis": 20}, ttis_per_step=100, action="weights") as env:
            observation, _ = env.reset(seed=0)
            has_short_budget = observation[:, 4] < 0
            return env.step(np.where(has_short_budget, sign, 0).astype(np.float32))[1]

    assert earned(-1) < earned(1) - 1


def test_a_policy_enters_a_comparison_and_acts_as_in_the_environment():
    def policy(observation):
        return -observation[:, 3]

    settings = FULL | {"run.warmup_ttis": 1, "run.ttis": 50}
    with make_env("ideal", settings=settings, ttis_per_step=1, action="weights") as env:
        scheduler = env.scheduler_of(policy)
        observation, _ = env.reset(seed=0)
        delivered_bits = 0
        for _ in range(50):
            observation, *_, info = env.step(policy(observation))
            delivered_bits += info["delivered_bits"]
    study = compare("ideal", {"policy": scheduler, "equal": "max-rate"}, settings=settings, workers=1)
    own, equal = (run["summary"]["delivered_bits"] for run in study.runs)
    assert own == delivered_bits != equal


def test_bad_actions_and_rewards_are_named():
    with pytest.raises(InputError, match="it must be 'margins' or 'weights'"):
        make_env(action="powers")
    with pytest.raises(InputError, match="needs a cap"):
        make_env("ideal", action="weights")
    with make_env("ideal", settings=SMALL, reward=lambda _: None) as env, pytest.raises(InputError, match="one finite"):
        first_steps(env)
