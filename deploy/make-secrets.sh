#!/bin/sh
# Compose runs this before the other services. It keeps the secrets in the folder that it is given:
# those of .env, or else those of an earlier run, or else new random ones.
set -eu
cd "$1"

refuse() {
  echo "error: $1" >&2
  exit 1
}

case "${GRAPHBANDIT_DATABASE:-}" in
  sqlite*) refuse "GRAPHBANDIT_DATABASE in .env names SQLite, so each replica would learn alone and lose its file; name a PostgreSQL database, or remove that line" ;;
esac
if [ "${GRAPHBANDIT_HOST:-0.0.0.0}:${GRAPHBANDIT_PORT:-8000}" != 0.0.0.0:8000 ]; then
  refuse "GRAPHBANDIT_HOST or GRAPHBANDIT_PORT in .env would hide the replicas from nginx; set PUBLISH=HOST:PORT instead"
fi

keep() {
  if [ -n "$2" ]; then
    printf %s "$2" >"$1"
  elif [ ! -s "$1" ]; then
    od -An -N24 -tx1 /dev/urandom | tr -d ' \n' >"$1"
  fi
}

umask 022 # the services run as different users, and only they mount this volume
keep postgres_password "${POSTGRES_PASSWORD:-}"
keep graphbandit_admin_key "${GRAPHBANDIT_ADMIN_KEY:-}"
escaped=$(od -An -v -tx1 postgres_password | tr -d '\n' | tr ' ' %)
keep graphbandit_database "postgresql://graphbandit:$escaped@postgres:5432/graphbandit"
echo "To see the admin key: docker compose exec replica-1 cat /secrets/graphbandit_admin_key"
