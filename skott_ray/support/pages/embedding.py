from skott_ray.support.pages.shell import script_json as script_json  # noqa: F401  # SHIM
