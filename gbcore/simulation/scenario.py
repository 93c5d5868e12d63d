"""A bandit problem with known means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gbcore.compiled import Floats
from gbcore.errors import InputError
from gbcore.graph.neighbours import Graph
from gbcore.names import NameIndex


@dataclass(frozen=True, eq=False)
class Scenario:
    """`means[arm][user]` are true rates. Without `traffic` (relative), users take turns."""

    arms: Sequence[str]
    graph: Graph
    means: Floats
    horizon: int
    traffic: Floats | None = None

    def __post_init__(self) -> None:
        users = self.graph.users
        if not NameIndex("arm", self.arms) or not NameIndex("user", users):
            raise refusal("it needs at least one arm and one user")
        if self.means.shape != (len(self.arms), len(users)):
            raise refusal(f"`means` needs {len(self.arms)} rows (arms) of {len(users)} (users)")
        for arm, user in np.argwhere(~((self.means >= 0) & (self.means <= 1)))[:1]:
            raise refusal(
                f"the mean of arm {self.arms[arm]!r} for user {users[user]!r} is "
                f"{self.means[arm, user]:g}, but a mean is a number from 0 to 1"
            )
        if self.horizon < 1:
            raise refusal("`horizon` is at least 1")
        if self.traffic is not None and not (
            self.traffic.shape == (len(users),)
            and (self.traffic >= 0).all()
            and 0 < self.traffic.sum() < np.inf
        ):
            raise refusal("`traffic` needs one number for each user, none negative, not all 0")

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """From the parsed JSON of a scenario file."""
        try:
            users = [str(user) for user in fields["users"]]
            traffic = fields.get("traffic")
            return cls(
                [str(arm) for arm in fields["arms"]],
                Graph.from_dict(users, fields.get("graph")),
                np.array(fields["means"], np.float64),
                int(fields["horizon"]),
                None if traffic is None else np.array(traffic, np.float64),
            )
        except InputError:
            raise
        except KeyError as error:
            raise refusal(f"the field {error} is missing") from None
        except (TypeError, ValueError, OverflowError) as error:
            raise refusal(f"a field has the wrong shape or type ({error})") from None


def refusal(cause: str) -> InputError:
    return InputError("invalid_scenario", f"scenario: {cause}")
