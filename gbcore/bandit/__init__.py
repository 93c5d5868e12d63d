"""The library's `Bandit`: a learner in this process, addressed by name."""

from gbcore.bandit.bandit import Bandit, Choice

__all__ = ["Bandit", "Choice"]
