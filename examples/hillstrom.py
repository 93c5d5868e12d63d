"""Fits Kevin Hillstrom's MineThatData e-mail log (2008), plots what was learnt, and saves it.

    python examples/hillstrom.py hillstrom.csv
    graphbandit import hillstrom.bandit --deployment mailing

It needs pandas. Each `# %%` begins a notebook cell.
"""

# %%
import sys

import pandas as pd

from gbcore import Bandit

log = pd.read_csv(sys.argv[1])
bandit = Bandit(log["segment"].unique())
bandit.fit(log, arm="segment", reward="visit", context=["mens", "womens", "newbie"])

# %%
buyers = {"Men's goods": (1, 0), "Women's goods": (0, 1), "Both": (1, 1)}
rates = pd.DataFrame({
    name: bandit.estimates(context={"mens": mens, "womens": womens, "newbie": 0})
    for name, (mens, womens) in buyers.items()
}).T  # fmt: skip
print(rates.round(3))
axes = (100 * rates).plot.bar(rot=0, xlabel="Bought last year", ylabel="Estimated visits (%)")
axes.figure.savefig("hillstrom.png")

# %%
bandit.save("hillstrom.bandit")
