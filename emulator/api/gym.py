"""`make_env`, which loads without Gymnasium so that it can say what is missing."""

import os
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

from emulator.api.registration import ENV_ID, register
from scenarios.errors import InputError
from scenarios.loader import load_scenario
from scenarios.schema import Scenario

if TYPE_CHECKING:
    import gymnasium

    from emulator.results.record import TtiRecord


def make_env(
    scenario: Scenario | str | os.PathLike[str] = "drive",
    *,
    settings: Mapping[str, Any] | None = None,
    ttis_per_step: int = 10,
    power_weight: float = 0.03,
    render_mode: None = None,
    action: Literal["margins", "weights"] = "margins",
    reward: "Callable[[Sequence[TtiRecord]], float] | None" = None,
) -> "gymnasium.Env[Any, Any]":
    """A Gymnasium environment for reinforcement learning. One episode is one run of the scenario.

    An action is one number per user, from -1 to 1. An observation is [user, 5], also from -1 to 1, and holds only
    what the BBU knows.

    With `action="margins"`, the agent does the link adaptation, in place of OLLA.

    - The action sets each user's margin: -1 is -2 dB, and 1 is 10 dB.
    - The observation is the strongest link's gain, the CSI's expected error, the share of bits that failed, the queue
      length, and the margin.
    - The reward is the share of the demand that was decoded, minus `power_weight` times the mean power in dBm.

    With `action="weights"`, the agent is the scheduler.

    - An action `a` gives the user the weight `10 ** (2 a)`, as for `weighted`.
    - The observation is the achievable rate, the head-of-line delay, the queue length, the mean throughput, and the
      delay budget.
    - The reward is the mean log-throughput of the full-buffer users, minus terms for the others' delay and loss.
    - `env.scheduler_of(policy)` turns a function from observation to action into a scheduler for `run` and `compare`.

    Args:
        scenario, settings: As for `run`.
        ttis_per_step: The number of TTIs for which one action holds.
        render_mode: Must be None, as nothing is rendered.
        reward: Your own reward: a function from the list of a step's `TtiRecord`s to a number.

    `gymnasium.make("nomaran/Cell-v0")` takes the same arguments.

    Raises:
        InputError: A setting is not valid, or Gymnasium is not installed.
    """
    try:
        import gymnasium
    except ImportError:
        raise InputError("make_env needs Gymnasium; install it with pip install gymnasium") from None
    register()
    keys = load_scenario(scenario, settings).model_dump(exclude_unset=True)  # plain values, for `spec.to_json()`
    weight = float(power_weight) if isinstance(power_weight, Real) else power_weight
    return gymnasium.make(
        ENV_ID,
        scenario=keys,
        ttis_per_step=ttis_per_step,
        power_weight=weight,
        render_mode=render_mode,
        action=action,
        reward=reward,
    ).unwrapped
