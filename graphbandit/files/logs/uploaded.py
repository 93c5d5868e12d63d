"""Reads a log that was uploaded to the dashboard, as `graphbandit create --history` would.

The service runs this as a process, since reading holds the interpreter lock and much memory. Its
arguments are the file and the fields of `Columns` as JSON. It prints a JSON report, writes remarks
to standard error, and leaves the graph and the counts in `deployment.json` and `counts.json`.
"""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from gbcore import InputError
from graphbandit.errors import GraphBanditError
from graphbandit.files import graphs
from graphbandit.files.logs.columns import Columns
from graphbandit.files.logs.histories import read_history
from graphbandit.files.tables import open_table

SHOWN_ROWS, SHOWN_ARMS = 5, 10


def read(file: Path, options: dict[str, Any], report: dict[str, Any]) -> None:
    """What is found before a refusal stays in `report`, to choose the columns by."""
    goal, user = options.pop("goal"), options.pop("user")
    with open_table(file, Columns(**options).headings) as table:
        report.update(header=table.header, rows=table.first_rows[:SHOWN_ROWS])
        found = {it: table.find(it) for it in ("user", "arm", "reward")}
        report["found"] = {it: table.header[at] for it, at in found.items() if at is not None}
    columns = Columns(**options, user=[user or "user"], may_lack_user=not user)
    history = read_history(file, columns, goal, lambda _: None)
    if not history.counts:
        raise GraphBanditError(f"{file}: there are no rows under the header")
    pulls: Counter[str] = Counter()
    successes: Counter[str] = Counter()
    for (_, arm), tally in history.counts.items():
        pulls[arm] += tally[0]
        successes[arm] += tally[1]
    named = {pair: tally for pair, tally in history.counts.items() if pair[0]}
    deployment: dict[str, Any] = {"arms": list(pulls)}
    if named:
        graph = graphs.history_graph(named)
        deployment |= {"users": graph.users, "graph": graphs.graph_fields(graph)}
    rows = [(user or None, arm, *tally) for (user, arm), tally in history.counts.items()]
    counts = {"counts_by_context": history.by_context} if history.by_context else {"counts": rows}
    Path("deployment.json").write_text(json.dumps(deployment))
    Path("counts.json").write_text(json.dumps(counts | {"values": history.values}))
    report["totals"] = {
        "arms": len(pulls),
        "users": len(deployment.get("users", ())),
        "pulls": pulls.total(),
        "successes": successes.total(),
    }
    report["arms"] = [(arm, count, successes[arm]) for arm, count in pulls.most_common(SHOWN_ARMS)]


if __name__ == "__main__":
    outcome: dict[str, Any] = {}
    try:
        read(Path(sys.argv[1]), json.loads(sys.argv[2]), outcome)
    except (GraphBanditError, InputError) as error:
        outcome["error"] = str(error)
    print(json.dumps(outcome))
