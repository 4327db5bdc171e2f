import subprocess
import sys

import pytest

# In a process of its own, where no other test has compiled anything.
SCRIPT = """
import importlib, pkgutil
import app.engine
from app.engine.model.problem import Parameters
from app.engine.solve import solve
from app.engine.warmup import warm_up
from tests.engine.tiny import random_problem

warm_up()
modules = [importlib.import_module(m.name) for m in pkgutil.walk_packages(app.engine.__path__, "app.engine.")]
kernels = {
    f"{module.__name__}.{name}": value
    for module in modules
    for name, value in vars(module).items()
    if getattr(value, "targetoptions", {}).get("forceinline") is None and hasattr(value, "signatures")
}
called_by_kernels = {name for kernel in kernels.values() for name in kernel.py_func.__code__.co_names}
ready = {name: len(kernel.signatures) for name, kernel in kernels.items()}
print(*(name for name, count in ready.items() if not count and name.split(".")[-1] not in called_by_kernels))
for seed in range(12):
    rules = [{}, {"competition": True}, {"fatigue": (1, 0.5)}, {"quotas": True, "objective": "min_cost"}][seed % 4]
    solve(random_problem(seed, **rules), Parameters(target_ratio=0.3))
print(*(name for name, kernel in kernels.items() if len(kernel.signatures) > ready[name]))
"""


@pytest.mark.slow
def test_nothing_is_left_to_compile_after_the_warm_up():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=False)
    assert (run.returncode, run.stdout.split()) == (0, []), run.stderr
