"""The simulator as a Gymnasium environment, single or vectorized. See docs/research.md."""

from importlib.util import find_spec

if find_spec("gymnasium") is None:
    raise ModuleNotFoundError("skott_ray.env needs Gymnasium; install it with: pip install gymnasium", name="gymnasium")

from skott_ray.env.environments import CampaignEnv, CampaignVectorEnv

__all__ = ["CampaignEnv", "CampaignVectorEnv"]
