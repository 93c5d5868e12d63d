"""What the process that forks servers imports and compiles, once for all of them."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import graphbandit.cli  # noqa: F401
import service.app
import service.server  # noqa: F401
from gbcore.learning.warm_up import warm_up

warm_up()
