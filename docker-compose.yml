# Start with deploy/up.sh, which writes the secrets to .env. See docs/operations.md.
name: graphbandit

x-confined: &confined
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-logging: &logging
  driver: local # which rotates

x-replica: &replica
  <<: *confined
  build: .
  command: [serve]
  env_file: .env # any GRAPHBANDIT_* setting may go there
  environment:
    GRAPHBANDIT_DATABASE: postgresql://graphbandit:${POSTGRES_PASSWORD:?run deploy/up.sh}@postgres:5432/graphbandit
    GRAPHBANDIT_ADMIN_KEY: ${GRAPHBANDIT_ADMIN_KEY:?run deploy/up.sh}
    FORWARDED_ALLOW_IPS: ${SUBNET:-172.29.87}.10 # only nginx may say who the client is
  depends_on:
    postgres: { condition: service_healthy }
  init: true
  restart: unless-stopped
  stop_grace_period: 35s
  logging: *logging

services:
  postgres:
    image: postgres:16
    environment:
      POSTGRES_USER: graphbandit
      POSTGRES_DB: graphbandit
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run deploy/up.sh}
    volumes:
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
    command: [simulate, /scenarios/paper.json, --rounds, "${ROUNDS:-10000}"]
    environment:
      GRAPHBANDIT_URL: http://nginx:8080
      GRAPHBANDIT_KEY: ${GRAPHBANDIT_ADMIN_KEY:?run deploy/up.sh}
    volumes:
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
