from skott_ray.support.tables.reading import DATAFRAME_NAME as FRAME_NAME  # noqa: F401  # SHIM
