#!/bin/sh
# Writes the secrets that .env lacks, then builds and starts the service.
# Arguments go to `docker compose up`.
set -eu
cd "$(dirname "$0")/.."

if ! command -v docker >/dev/null; then
  echo "error: docker is not installed; this needs Docker with the Compose plugin" >&2
  exit 1
fi

touch .env
chmod 600 .env
# A secret is never replaced: PostgreSQL keeps the password that its volume was made with.
for name in POSTGRES_PASSWORD GRAPHBANDIT_ADMIN_KEY; do
  if ! grep -q "^$name=." .env; then
    secret=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')
    [ -z "$(tail -c 1 .env)" ] || echo >>.env
    echo "$name=$secret" >>.env
  fi
done

docker compose up --build --detach --wait "$@"
echo "graphbandit is at http://$(docker compose port nginx 8080)/ and its admin key is in .env"
