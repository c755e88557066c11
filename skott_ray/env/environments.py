"""The simulator behind Gymnasium's two interfaces: a single environment, and a vectorized one."""

import dataclasses
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from skott_ray.campaign import Campaign, as_campaign
from skott_ray.env.episodes import MAX_OBSERVATION, Episodes, World, action_size, observation_size
from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.sweep.spec.validation import SpecWarning, check_spec

Market = Mapping[str, Any] | type | None
Tables = Mapping[str, Mapping[str, Any]] | None

_ID = "skott_ray/Campaign-v0"
_RESET_NEEDED = "no campaign is under way; call reset() first"

gymnasium.register(_ID, entry_point="skott_ray.env:CampaignEnv", vector_entry_point="skott_ray.env:CampaignVectorEnv")


class CampaignEnv(gymnasium.Env):
    """One campaign on a simulated market, as a Gymnasium environment.

    An episode is the campaign, a step is an epoch, and the reward is the epoch's results in the campaign's KPI. An
    action of all zeros keeps the first split, bids and pace, as the algorithm `vnl` does. docs/research.md explains
    each entry of an action and of an observation.

    Args:
        campaign: The campaign to run, or a dict of its keys. Its limits apply to every action. Day parting is not used.
            As RLlib's `env_config`, it may also be one dict of all the arguments, with the key `"campaign"`.
        market: The keys of a spec's `[market]` table, or a market class of your own. By default, the paper's market.
            Files are relative to the working folder. With a log, the campaign has as many media objects as the log, or
            names some of them.
        competitors: The tables of a spec's `[competitors]`, by name.
        settings: Further tables of a spec, by name: those of the competitors' algorithms, and of the market's class.
        render_mode: Only None, since nothing is drawn.

    Attributes:
        action_space: For K media objects, 2K + 1 numbers from -1 to 1: their weights, their bids, and the pace.
        observation_space: 4 + 7K numbers: the clock, the money that is left, and the latest report.

    Raises:
        InputError: If the market's settings are invalid, or do not suit the campaign.

    Examples:
        >>> import numpy as np
        >>> from skott_ray import Campaign
        >>> env = CampaignEnv(Campaign(budget=300, hours=72, media_objects=2, bidding="auto", decisions="daily"))
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(np.zeros(5))
        >>> round(info["spend"])
        100
    """

    def __init__(
        self,
        campaign: Campaign | Mapping[str, Any],
        market: Market = None,
        *,
        competitors: Tables = None,
        settings: Tables = None,
        render_mode: None = None,
    ) -> None:
        if isinstance(campaign, Mapping) and "campaign" in campaign:
            others = {"market": market, "competitors": competitors, "settings": settings, "render_mode": render_mode}
            campaign, market, competitors, settings, render_mode = _unpack_config(campaign, others)
        _check_render_mode(render_mode)
        campaign = as_campaign(campaign)
        self._world = _build_world(campaign, market, competitors, settings)
        self._episodes: Episodes | None = None
        self.observation_space = _observation_space(campaign)
        self.action_space = _action_space(campaign)
        arguments = {"campaign": campaign, "market": market, "competitors": competitors, "settings": settings}
        self.spec = dataclasses.replace(gymnasium.spec(_ID), kwargs=arguments)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        """Start a new campaign.

        Args:
            seed: Meet the market of the first repetition of a sweep with this seed. Without one, meet that of the next
                repetition, or a random one at the first reset.
            options: Not used.

        Returns:
            The first observation, and an empty dict.
        """
        super().reset(seed=seed)
        self._episodes = _start_episodes(self._world, 1, seed, self._episodes, self.np_random)
        return self._episodes.observe()[0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, float]]:
        """Run one epoch.

        Args:
            action: Numbers in the shape of `action_space`. They are clipped to [-1, 1].

        Returns:
            The observation, the reward, whether the campaign has ended, False (it is never truncated), and a dict. The
                dict has the epoch's true `spend`, and on the last step the campaign's `ceiling`, if the market has one.
                Among competitors, that is the best fixed reply.

        Raises:
            InputError: If the action has the wrong shape, or holds anything but numbers.
            gymnasium.error.ResetNeeded: If no campaign is under way.
        """
        episodes = self._episodes
        if episodes is None or episodes.is_finished:
            raise gymnasium.error.ResetNeeded(_RESET_NEEDED)
        outcome = episodes.step(_validate_action(action, self.action_space)[None])
        info = {key: float(values[0]) for key, values in outcome.info.items()}
        return episodes.observe()[0], float(outcome.rewards[0]), episodes.is_finished, False, info


class CampaignVectorEnv(VectorEnv):
    """Many repetitions of a `CampaignEnv`, which step as one batch in the compiled kernels.

    They all end on the same step, and the step after that resets them.

    Args:
        campaign: The campaign to run, as for `CampaignEnv`.
        market: The market's settings, as for `CampaignEnv`. Each repetition makes its own draws from them.
        num_envs: The number of repetitions in the batch.
        competitors: As for `CampaignEnv`. Each repetition has its own.
        settings: As for `CampaignEnv`.
        render_mode: As for `CampaignEnv`.

    Attributes:
        num_envs: The number of repetitions in the batch.
        single_action_space: The action space of a `CampaignEnv`.
        single_observation_space: The observation space of a `CampaignEnv`.
        action_space: `single_action_space`, with a leading axis of `num_envs`.
        observation_space: `single_observation_space`, with a leading axis of `num_envs`.

    Raises:
        InputError: If `num_envs` or the market's settings are invalid, or those do not suit the campaign.

    Examples:
        >>> import numpy as np
        >>> from skott_ray import Campaign
        >>> campaign = Campaign(budget=300, hours=72, media_objects=2, bidding="auto", decisions="daily")
        >>> envs = CampaignVectorEnv(campaign, num_envs=3)
        >>> observations, infos = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, infos = envs.step(np.zeros((3, 5)))
        >>> observations.shape, infos["spend"].round().tolist()
        ((3, 18), [100.0, 100.0, 100.0])
    """

    def __init__(
        self,
        campaign: Campaign | Mapping[str, Any],
        market: Market = None,
        *,
        num_envs: int = 1,
        competitors: Tables = None,
        settings: Tables = None,
        render_mode: None = None,
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise InputError(f"num_envs: must be a whole number, 1 or more (got {num_envs!r})")
        _check_render_mode(render_mode)
        campaign = as_campaign(campaign)
        self._world = _build_world(campaign, market, competitors, settings)
        self._episodes: Episodes | None = None
        self.num_envs = int(num_envs)
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space = _observation_space(campaign)
        self.single_action_space = _action_space(campaign)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        """Start a new batch of campaigns.

        Args:
            seed: Meet the markets of the first `num_envs` repetitions of a sweep with this seed. Without one, meet
                those of the next `num_envs`, or random ones at the first reset.
            options: Not used.

        Returns:
            The first observations, and an empty dict.

        Raises:
            InputError: If `options` has a `reset_mask`, since the campaigns cannot be reset one by one.
        """
        if options and "reset_mask" in options:
            raise InputError("reset_mask: the campaigns of a batch step together, so reset them all")
        super().reset(seed=seed)
        self._episodes = _start_episodes(self._world, self.num_envs, seed, self._episodes, self.np_random)
        return self._episodes.observe(), {}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Run one epoch of every campaign. If they have ended, ignore the actions and reset, with rewards of 0.

        Args:
            actions: Numbers in the shape of `action_space`. They are clipped to [-1, 1].

        Returns:
            What `CampaignEnv.step` does, with a leading axis of `num_envs` on each value.

        Raises:
            InputError: If the actions have the wrong shape, or hold anything but numbers.
            gymnasium.error.ResetNeeded: If `reset` has never been called.
        """
        episodes = self._episodes
        if episodes is None:
            raise gymnasium.error.ResetNeeded(_RESET_NEEDED)
        truncated = np.zeros(self.num_envs, bool)
        if episodes.is_finished:
            observations, _ = self.reset()
            return observations, np.zeros(self.num_envs), np.zeros(self.num_envs, bool), truncated, {}
        outcome = episodes.step(_validate_action(actions, self.action_space))
        terminated = np.full(self.num_envs, episodes.is_finished)
        # For each key, Gymnasium wants a mask of the environments that have a value.
        masks = {f"_{key}": np.ones(self.num_envs, bool) for key in outcome.info}
        return episodes.observe(), outcome.rewards, terminated, truncated, outcome.info | masks


def _unpack_config(config: Mapping[str, Any], others: dict[str, Any]) -> tuple[Any, ...]:
    """Return the campaign and the other arguments from one dict of them all. `others` has their names and defaults."""
    known = ["campaign", *others]
    for key in config:
        if key not in known:
            raise InputError(f"{key}: is no argument of the environment; {suggestion(str(key), known)}")
    return config["campaign"], *(config.get(name, default) for name, default in others.items())


def _check_render_mode(render_mode: Any) -> None:
    if render_mode is not None:
        raise InputError(f"render_mode: must be None, since nothing is drawn (got {render_mode!r:.40})")


def _build_world(campaign: Campaign, market: Market, competitors: Tables, settings: Tables) -> World:
    """Return what an environment simulates, or raise an `InputError` that names what is wrong with the arguments."""
    if isinstance(market, type):
        market = {"model": market}
    if not isinstance(market, Mapping | None):
        raise InputError(f"market: must be a dict of the keys of a spec's [market], or a class (got {market!r:.60})")
    if not isinstance(settings, Mapping | None):
        raise InputError(f"settings: must be a dict of a spec's tables, by name (got {settings!r:.60})")
    # Even a first bid of None is passed on, or the spec would get the paper's bids.
    campaign_table = campaign.model_dump(exclude_unset=True) | {"initial_bid": campaign.initial_bid}
    tables = {"campaign": campaign_table, "market": market or {}, "competitors": competitors or {}}
    spec = check_spec({**(settings or {}), **tables, "repetitions": 1, "algorithms": ["dual"]}, Path.cwd())
    for message in spec.warnings:
        warnings.warn(message, SpecWarning, stacklevel=3)
    case, *others = spec.sweep.cases
    if others:
        raise InputError("settings: an environment has one market; leave out the grid and the scenarios")
    return World(MarketModel(case.campaign, case.market, case.data), case.competitors)


def _observation_space(campaign: Campaign) -> Box:
    return Box(0.0, MAX_OBSERVATION, (observation_size(campaign),))


def _action_space(campaign: Campaign) -> Box:
    return Box(-1.0, 1.0, (action_size(campaign),))


def _start_episodes(
    world: World, count: int, seed: int | None, previous: Episodes | None, rng: np.random.Generator
) -> Episodes:
    """Return a seed's first `count` repetitions. Without a seed, go on after `previous`, or else draw one."""
    if seed is None:
        if previous is not None:
            return previous.next_batch()
        seed = int(rng.integers(2**63))
    return Episodes(world, seed, range(count))


def _validate_action(action: Any, space: gymnasium.Space) -> np.ndarray:
    """Return the action as an array of floats, or raise an `InputError`."""
    try:
        values = np.asarray(action, float)
    except (TypeError, ValueError):
        raise InputError(f"action: must be numbers (got {action!r:.60})") from None
    if values.shape != space.shape:
        raise InputError(f"action: has shape {values.shape}; give {space.shape}: the weights, the bids and the pace")
    if np.isnan(values).any():
        raise InputError("action: holds NaN; give numbers from -1 to 1")
    return values
