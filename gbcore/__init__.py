"""Graph-structured bandits as a library: no server, no files, no clock."""

from gbcore.bandit import Bandit, Choice
from gbcore.errors import InputError
from gbcore.graph import Graph
from gbcore.programme import lower_bounds
from gbcore.scenario import Scenario, play

__all__ = ["Bandit", "Choice", "Graph", "InputError", "Scenario", "lower_bounds", "play"]
