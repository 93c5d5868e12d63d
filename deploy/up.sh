#!/bin/sh
# Writes an admin key to .env if it has none, then builds and starts the service.
# Arguments go to `docker compose up`.
set -eu
cd "$(dirname "$0")/.."

if ! command -v docker >/dev/null; then
  echo "error: docker is not installed; this needs Docker with the Compose plugin" >&2
  exit 1
fi

touch .env
chmod 600 .env
if ! grep -q "^GRAPHBANDIT_ADMIN_KEY=." .env; then
  [ -z "$(tail -c 1 .env)" ] || echo >>.env
  echo "GRAPHBANDIT_ADMIN_KEY=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')" >>.env
fi

docker compose up --build --detach --wait "$@"
echo "graphbandit is at http://$(docker compose port nginx 8080)/ and its admin key is in .env"
