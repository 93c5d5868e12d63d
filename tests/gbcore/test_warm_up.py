"""After warming up, no decision waits for the compiler."""

import subprocess
import sys

from tests.gbcore.problems import ROOT

# In a process of its own, where no other test has loaded the kernels.
SCRIPT = """
import gc
from gbcore.learning.learner import Learner
from gbcore.learning.strategies import STRATEGIES
from gbcore.learning.warm_up import warm_up
from tests.gbcore.problems import ring
from tests.gbcore.test_invariants import ARMS, drive, restored

def loaded():
    kernels = [found for found in gc.get_objects() if type(found).__name__ == "CPUDispatcher"]
    return {(kernel.__name__, str(types)) for kernel in kernels for types in kernel.signatures}

warm_up()
warm = loaded()
assert warm
for strategy in STRATEGIES:
    for users in (5, 300):
        learner = Learner(ARMS, ring(users), strategy, 0)
        learner.holdout = 0.1
        drive(learner, range(1000))
        learner.add_users(["new"])
        drive(restored(learner), range(50))
assert loaded() == warm, loaded() - warm
"""


def test_no_kernel_is_left_to_compile():
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
