"""Every figure of docs/performance.md. It needs Linux, wrk, and an otherwise idle machine."""

import shutil
import sys

from bench.speed import (
    context_cost,
    first_start,
    growth,
    lopsided,
    neighbourhood,
    replicas,
    rounds,
    serving,
    sizes,
    soak,
    visitors,
)

if __name__ == "__main__":
    if not shutil.which("wrk"):
        sys.exit("the HTTP benchmarks need wrk: apt install wrk")
    for benchmark in (
        serving,
        rounds,
        context_cost,
        sizes,
        growth,
        visitors,
        neighbourhood,
        lopsided,
        first_start,
        replicas,
        soak,
    ):
        print(f"\n== {benchmark.__name__}: {str(benchmark.__doc__).splitlines()[0]}", flush=True)
        benchmark.main()
