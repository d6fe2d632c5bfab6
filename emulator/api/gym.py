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
    """A Gymnasium environment in which the agent sets each user's margin, in place of OLLA, or each user's weight.

    By default, an action is one number a user, from -1 (-2 dB) to 1 (10 dB). An observation is [user, 5], within -1
    to 1, and holds only what the BBU knows: the strongest link's gain, the CSI's expected error, the share of bits
    that failed, the queue, and the margin. The reward is the share of the demand that decoded, less
    `power_weight` for each dB of mean power above 1 mW. An episode is the scenario's run. Nothing is rendered.

    With `action="weights"`, an action a sets the weight 10 ** (2 a), as for `weighted`. The observation holds each
    user's achievable rate, wait, queue, mean throughput and delay budget. The reward is the full buffers' fair
    throughput, less the other users' waits and losses. `env.scheduler_of(policy)` turns a function from an observation
    to an action into a scheduler for `run` and `compare`.

    `reward` replaces either reward. It is a function from the list of a step's `TtiRecord`s to a number.

    `gymnasium.make("nomaran/Cell-v0")` takes the same arguments.

    Raises:
        InputError: A setting will not do, or the `gym` extra is not installed.
    """
    try:
        import gymnasium
    except ImportError:
        raise InputError('make_env needs Gymnasium; install it with pip install ".[gym]"') from None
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
