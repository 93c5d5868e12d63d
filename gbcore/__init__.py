"""Graph-structured bandits as a library: no server, no database, no clock."""

from gbcore.bandit import Bandit, Choice
from gbcore.errors import InputError
from gbcore.graph.neighbours import Graph
from gbcore.imed_gs.programme import lower_bounds
from gbcore.simulation.playing import play
from gbcore.simulation.scenario import Scenario

__all__ = ["Bandit", "Choice", "Graph", "InputError", "Scenario", "lower_bounds", "play"]
