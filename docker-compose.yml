# Start with `docker compose up`. Settings go in .env. See docs/operations.md.
name: graphbandit

x-confined: &confined
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-logging: &logging
  driver: local # which rotates

x-settings: &settings
  - { path: .env, required: false }

x-replica: &replica
  <<: *confined
  build: .
  command: [serve]
  env_file: *settings
  environment:
    GRAPHBANDIT_SECRETS_DIR: /secrets # a variable in .env wins over a file there
    # Only nginx may say who the client is.
    FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-${SUBNET:-172.29.87}.10}
  volumes:
    - secrets:/secrets:ro
  depends_on:
    postgres: { condition: service_healthy }
  init: true
  restart: unless-stopped
  stop_grace_period: 35s
  logging: *logging

services:
  # Runs once before the others, and draws the secrets that are missing.
  secrets:
    <<: *confined
    image: postgres:16
    entrypoint: [sh, /make-secrets.sh, /secrets]
    env_file: *settings
    volumes:
      - ./deploy/make-secrets.sh:/make-secrets.sh:ro
      - secrets:/secrets
    network_mode: none

  postgres:
    image: postgres:16
    environment:
      POSTGRES_USER: graphbandit
      POSTGRES_DB: graphbandit
      POSTGRES_PASSWORD_FILE: /secrets/postgres_password
    depends_on:
      secrets: { condition: service_completed_successfully }
    volumes:
      - secrets:/secrets:ro
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that sets up a new volume listens on its socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --port=5432, --username=graphbandit]
      interval: 2s
      start_period: 120s
    shm_size: 256mb
    restart: unless-stopped
    logging: *logging

  # Addresses are fixed, so that nginx finds a replica again when it is restarted or rebuilt.
  replica-1:
    <<: *replica
    networks:
      default:
        ipv4_address: ${SUBNET:-172.29.87}.11

  replica-2:
    <<: *replica
    networks:
      default:
        ipv4_address: ${SUBNET:-172.29.87}.12

  nginx:
    <<: *confined
    image: nginx:1.28-alpine
    user: nginx
    command: [nginx, -p, /tmp, -e, stderr, -c, /etc/nginx/graphbandit.conf]
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/graphbandit.conf:ro
    ports:
      - ${PUBLISH:-127.0.0.1:8000}:8080
    networks:
      default:
        ipv4_address: ${SUBNET:-172.29.87}.10
    extra_hosts: # so that it can start while a replica is down
      replica-1: ${SUBNET:-172.29.87}.11
      replica-2: ${SUBNET:-172.29.87}.12
    depends_on:
      replica-1: { condition: service_healthy }
      replica-2: { condition: service_healthy }
    restart: unless-stopped
    logging: *logging

  simulator:
    <<: *confined
    profiles: [simulator]
    build: .
    entrypoint: [sh, -c, 'GRAPHBANDIT_KEY=$$(cat /secrets/graphbandit_admin_key) graphbandit "$$@"', sh]
    command: [simulate, /scenarios/paper.json, --rounds, "${ROUNDS:-10000}"]
    environment:
      GRAPHBANDIT_URL: http://nginx:8080
    volumes:
      - secrets:/secrets:ro
      - ./scenarios:/scenarios:ro
    healthcheck:
      disable: true
    depends_on: [nginx]

networks:
  default:
    ipam:
      config:
        - subnet: ${SUBNET:-172.29.87}.0/24
          ip_range: ${SUBNET:-172.29.87}.128/25 # for those with no fixed address

volumes:
  database:
  secrets:
