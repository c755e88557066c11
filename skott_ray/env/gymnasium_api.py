"""Episodes behind Gymnasium's two interfaces."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from skott_ray.campaign import Campaign
from skott_ray.env.episodes import CAMPAIGN_FEATURES, GREATEST_OBSERVATION, OBJECT_FEATURES, Episodes, checked_model
from skott_ray.errors import InputError
from skott_ray.simulator.markets.modelled.model import MarketModel

_ID = "skott_ray/Campaign-v0"

gymnasium.register(_ID, entry_point="skott_ray.env:CampaignEnv", vector_entry_point="skott_ray.env:CampaignVectorEnv")


class CampaignEnv(gymnasium.Env):
    """An episode is a campaign, a step is an epoch, and the reward is its results. An action of zeros is `vnl`.

    `market` holds the keys of a spec's `[market]`. `reset(seed=s)` meets the market of a sweep's first repetition with
    that seed, and each further `reset()` the next.

    >>> env = CampaignEnv(Campaign(budget=300, hours=72, media_objects=2, bidding="auto", decisions="daily"))
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(np.zeros(5))
    >>> round(info["spend"])
    100
    """

    def __init__(self, campaign: Campaign, market: Mapping[str, Any] | None = None) -> None:
        self._model = checked_model(campaign, market)
        self._episodes: Episodes | None = None
        self.observation_space, self.action_space = _spaces(campaign)
        self.spec = dataclasses.replace(gymnasium.spec(_ID), kwargs={"campaign": campaign, "market": market})

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self._episodes = _next_episodes(self._episodes, self._model, 1, seed, self.np_random)
        return self._episodes.observations()[0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, float]]:
        if self._episodes is None or self._episodes.simulation.is_finished:
            raise gymnasium.error.ResetNeeded("no campaign is under way; call reset() first")
        rewards, info = self._episodes.step(_checked(action, self.action_space)[None])
        own = {key: float(values[0]) for key, values in info.items()}
        return self._episodes.observations()[0], float(rewards[0]), self._episodes.simulation.is_finished, False, own


class CampaignVectorEnv(VectorEnv):
    """`num_envs` repetitions of a `CampaignEnv` as one batch. They end together, and the next step resets them."""

    def __init__(self, campaign: Campaign, market: Mapping[str, Any] | None = None, *, num_envs: int = 1) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise InputError(f"num_envs: must be a whole number, 1 or more (got {num_envs!r})")
        self._model, self.num_envs = checked_model(campaign, market), int(num_envs)
        self._episodes: Episodes | None = None
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space, self.single_action_space = _spaces(campaign)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        if options and "reset_mask" in options:
            raise InputError("reset_mask: the campaigns of a batch step together, so reset them all")
        super().reset(seed=seed)
        self._episodes = _next_episodes(self._episodes, self._model, self.num_envs, seed, self.np_random)
        return self._episodes.observations(), {}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        if self._episodes is None:
            raise gymnasium.error.ResetNeeded("no campaign is under way; call reset() first")
        never = np.zeros(self.num_envs, bool)
        if self._episodes.simulation.is_finished:
            return self.reset()[0], np.zeros(self.num_envs), never.copy(), never, {}
        rewards, info = self._episodes.step(_checked(actions, self.action_space))
        info |= {f"_{key}": ~never for key in info}  # Gymnasium's marks of who has a value
        return self._episodes.observations(), rewards, never | self._episodes.simulation.is_finished, never, info


def _spaces(campaign: Campaign) -> tuple[Box, Box]:
    features = CAMPAIGN_FEATURES + OBJECT_FEATURES * campaign.size
    return Box(0.0, GREATEST_OBSERVATION, (features,)), Box(-1.0, 1.0, (2 * campaign.size + 1,))


def _next_episodes(
    latest: Episodes | None, model: MarketModel, count: int, seed: int | None, random: np.random.Generator
) -> Episodes:
    if seed is None and latest:
        return latest.following()
    return Episodes(model, int(random.integers(2**63)) if seed is None else seed, range(count))


def _checked(action: Any, space: gymnasium.Space) -> np.ndarray:
    try:
        values = np.asarray(action, float)
    except (TypeError, ValueError):
        raise InputError(f"action: must be numbers (got {action!r:.60})") from None
    if values.shape != space.shape:
        raise InputError(f"action: has shape {values.shape}; give {space.shape}: the weights, the bids and the pace")
    if np.isnan(values).any():
        raise InputError("action: holds NaN; give numbers from -1 to 1")
    return values
