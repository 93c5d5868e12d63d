"""The dashboard: pages that the service renders for its operator."""

from service.dashboard import pages, sessions
from service.dashboard.demo import playing
from service.dashboard.managing import arms, creating, keys, settings

# `pages` comes last, since it answers for every other path under /dashboard.
ROUTERS = (sessions, playing, creating, arms, keys, settings, pages)
