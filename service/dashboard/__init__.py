"""The dashboard: pages that the service renders for its operator."""

from service.dashboard import demo, pages, sessions

# `pages` comes last, since it answers for every other path under /dashboard.
ROUTERS = (sessions, demo, pages)
