import gc

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# numba's many long-lived objects make frequent collections dear.
gc.set_threshold(100_000)
