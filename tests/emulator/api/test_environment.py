import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from emulator import InputError, load_scenario, make_env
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
