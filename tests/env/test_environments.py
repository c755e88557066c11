"""The environments against Gymnasium's checker, the sweep's own loop and the manual."""

import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from making import HARD_MARKET, REACTING, TWO_DSPS, Fickle, campaign, model, simulate

from skott_ray import Campaign, InputError, run_sweep
from skott_ray.env import CampaignEnv, CampaignVectorEnv
from skott_ray.simulator.loop.factory import build_ceiling
from skott_ray.support.kernels.randomness import repetition_keys

PLATFORM = {"conversion_rate": 0.1, "conversion_delay": 2, "day_multiple": 2, "weekly_cycle": 0.4}
WORLDS = {
    "auctions": ({"hours": 12, "budget": 240, "dsps": TWO_DSPS, "day_parting": False}, HARD_MARKET),
    "platform": ({"hours": 120, "budget": 900, "bidding": "auto", "decisions": "daily", "kpi": "value"}, PLATFORM),
}
in_every_world = pytest.mark.parametrize(("settings", "market"), WORLDS.values(), ids=WORLDS)


def play(env, actions):
    """The observations and rewards of each step, and the last info."""
    steps = [env.step(action) for action in actions]
    assert [np.all(step[2]) for step in steps] == [False] * (len(steps) - 1) + [True]
    return np.array([step[0] for step in steps]), np.array([step[1] for step in steps]), steps[-1][4]


@in_every_world
def test_it_passes_gymnasiums_checker_without_a_warning(settings, market):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(CampaignEnv(campaign(**settings), market))


@in_every_world
def test_zeros_are_vnl_on_the_sweeps_markets(settings, market):
    world = model(market, **settings)
    results = getattr(simulate("vnl", world, repetitions=4, seed=5), world.campaign.kpi)
    envs = gymnasium.make_vec("skott_ray/Campaign-v0", 2, campaign=world.campaign, market=market)
    zeros = np.zeros((results.shape[1], 2, 21))
    envs.reset(seed=5)
    _, first, info = play(envs, zeros)
    observations, rewards, terminated, _, _ = envs.step(zeros[0])
    assert observations in envs.observation_space
    assert not rewards.any() and not terminated.any()
    assert np.hstack([first, play(envs, zeros)[1]]) == pytest.approx(results.T)
    assert np.array_equal(info["ceiling"], build_ceiling(world).of(repetition_keys(5, np.arange(2))))


@in_every_world
def test_a_batch_is_its_single_environments(settings, market):
    chosen = campaign(**settings)
    actions = np.random.default_rng(0).uniform(-1, 1, (chosen.hours // chosen.epoch_hours, 3, 21))
    envs = CampaignVectorEnv(chosen, market, num_envs=3)
    env = CampaignEnv(chosen, market)
    envs.reset(seed=9)
    observations, rewards, _ = play(envs, actions)
    for row in range(3):
        env.reset(seed=None if row else 9)
        alone = play(env, actions[:, row])
        assert np.array_equal(alone[0], observations[:, row])
        assert np.array_equal(alone[1], rewards[:, row])


def test_actions_and_observations_are_as_the_manual_says():
    env = CampaignEnv(campaign(hours=10, budget=200, media_objects=2, start_hour=23), {"inventory": 1e9})
    env.reset(seed=0)
    observation, reward, _, _, info = env.step([1, 0, -1, 7, 0.5])
    assert observation[:4] == pytest.approx([0.1, 0, 1 / 7, 0.8], abs=1e-4)
    budgets, bids, spend, _, clicks, _ = np.expm1(observation[4:16]).reshape(6, 2)
    assert 10 * budgets == pytest.approx([40 * 20 / 21, 40 / 21])
    assert 3.7 * bids == pytest.approx([0.05, 37])
    assert (10 * spend.sum(), clicks.sum()) == pytest.approx((info["spend"], reward), rel=1e-5)


@pytest.mark.parametrize("scenario", REACTING["scenarios"])
def test_logs_competitors_and_a_users_market_give_what_a_sweep_gets(tmp_path, scenario):
    tables = REACTING["scenarios"][scenario]
    settings = REACTING["campaign"] | {"initial_bid": 2, "day_parting": False}
    spec = {"repetitions": 2, "algorithms": ["vnl"], "campaign": settings, **tables}
    runs = run_sweep(spec, tmp_path, engine="inline").runs
    market = Fickle if scenario == "own" else tables["market"]
    envs = CampaignVectorEnv(Campaign(**settings), market, num_envs=2, competitors=tables.get("competitors"))
    envs.reset(seed=0)
    steps = [envs.step(np.zeros(envs.action_space.shape)) for _ in range(settings["hours"])]
    assert sum(rewards for _, rewards, *_ in steps).tolist() == runs["clicks"].tolist()
    assert steps[-1][4].get("ceiling", [np.nan] * 2) == pytest.approx(runs["ceiling"].to_numpy(), nan_ok=True)


def test_misuse_is_named():
    short = campaign(hours=1, media_objects=1)
    for market, message in [
        ({"ctrr": 1}, "market.ctrr: unknown key"),
        ({"prices": "prices.csv"}, "there is no file"),
        ({"day_multiple": 2}, "counts in days"),
    ]:
        with pytest.raises(InputError, match=message):
            CampaignEnv(short, market)
    env = CampaignEnv(short)
    env.reset()
    for action, message in [([0, 0], r"give \(3,\)"), ([0, np.nan, 0], "NaN"), ("up", "must be numbers")]:
        with pytest.raises(InputError, match=message):
            env.step(action)
    env.step([0, 0, 0])
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0, 0])


def test_without_gymnasium_it_names_the_extra():
    code = "import sys; sys.modules['gymnasium'] = None; import skott_ray.env"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False).stderr
    assert "pip install gymnasium" in error


def test_every_way_to_give_the_arguments_makes_the_same_environment():
    keys = {"budget": 240, "hours": 12, "media_objects": 3, "initial_bid": 2}
    market = {"daily_cycle": 0.5}
    envs = [
        CampaignEnv(Campaign(**keys), market),
        CampaignEnv(keys, market, render_mode=None),
        CampaignEnv({"campaign": keys, "market": market}),
        gymnasium.make("skott_ray/Campaign-v0", campaign=keys, market=market, render_mode=None),
        gymnasium.make_vec("skott_ray/Campaign-v0", campaign=keys, market=market, render_mode=None),
    ]
    observations = []
    for env in envs:
        env.reset(seed=1)
        observations.append(env.step(np.zeros(env.action_space.shape, np.float32))[0].ravel().tolist())
    assert observations == observations[:1] * len(envs)
    with pytest.raises(InputError, match="did you mean 'market'"):
        CampaignEnv({"campaign": keys, "markt": market})
    with pytest.raises(InputError, match="render_mode: must be None"):
        CampaignEnv(keys, render_mode="human")
