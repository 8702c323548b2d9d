# All of Kedge and its servers on one machine. docs/deploy.md explains it.
#
#   export KEDGE_PASSWORD=$(openssl rand -hex 16)   # keep it: the volumes remember it
#   docker compose -f docker/compose.yaml up --build --detach
#
# Ports are published on loopback only, since this Temporal has no login.
name: kedge

x-role: &role
  image: kedge
  pull_policy: never
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: &environment
    NATS_URL: nats://kedge:${KEDGE_PASSWORD:?set it to at least eight letters and digits}@nats:4222
    TEMPORAL_ADDRESS: temporal:7233
    TEMPORAL_NAMESPACE: kedge
    KEDGE_POSTGRES_URL: postgres://kedge:${KEDGE_PASSWORD}@postgres:5432/kedge?sslmode=disable
    KEDGE_BUCKET: s3://kedge/results?region=us-east-1&use_path_style=true&endpoint=http://s3:9000
    AWS_ACCESS_KEY_ID: kedge
    AWS_SECRET_ACCESS_KEY: ${KEDGE_PASSWORD}
    AWS_EC2_METADATA_DISABLED: "true"
    KEDGE_NATS_MONITOR: nats:8222
    KEDGE_HEALTH_BIND: 0.0.0.0:9090
    KEDGE_LOG_FORMAT: json
  depends_on:
    init: {condition: service_completed_successfully}
  healthcheck:
    test: [CMD, curl, --fail, --silent, "http://localhost:9090/readyz"]
    interval: 10s
    timeout: 5s
    start_period: 30s

services:
  init:
    <<: *role
    build: {context: .., dockerfile: docker/Dockerfile}
    pull_policy: build
    command: [init]
    restart: on-failure
    healthcheck: {disable: true}
    depends_on:
      nats: {condition: service_healthy}
      postgres: {condition: service_healthy}
      s3: {condition: service_started}
      temporal: {condition: service_started}

  worker:
    <<: *role
    command: [worker, --stop-timeout=20s]
    stop_grace_period: 35s
    volumes: ["worker:/var/lib/kedge"]

  bridge:
    <<: *role
    command: [bridge]

  api:
    <<: *role
    command: [api, "--bind=0.0.0.0:8443", --tls-name=api, --pki-dir=/etc/kedge/pki]
    ports: ["127.0.0.1:8443:8443"]
    volumes: ["pki:/etc/kedge/pki"]

  # Start it once a cluster is applied to KEDGE_CLUSTER: docker compose --profile serve up --detach
  serve:
    <<: *role
    profiles: [serve]
    command: [serve, --watch, "--bind=0.0.0.0:8080"]
    environment:
      <<: *environment
      KEDGE_CLUSTER: s3://kedge/cluster?region=us-east-1&use_path_style=true&endpoint=http://s3:9000
      KEDGE_TOKENS_JSON: '{"ops": "${KEDGE_PASSWORD}"}'
    stop_grace_period: 30s
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://localhost:8080/readyz"]
      interval: 10s
      timeout: 5s

  nats:
    image: nats:2.15.3-alpine
    restart: unless-stopped
    command: [--config, /etc/nats/kedge.conf]
    environment:
      NATS_PASSWORD: '"${KEDGE_PASSWORD}"' # quoted, or NATS reads leading digits as a number
    ports: ["127.0.0.1:4222:4222"]
    volumes: ["./compose/nats.conf:/etc/nats/kedge.conf:ro", "nats:/data"]
    healthcheck:
      test: [CMD, wget, --quiet, --spider, "http://127.0.0.1:8222/healthz"]
      interval: 5s

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: kedge
      POSTGRES_PASSWORD: ${KEDGE_PASSWORD}
    volumes: ["./compose/databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro", "postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, kedge]
      interval: 5s

  s3:
    image: minio/minio:RELEASE.2025-09-07T16-13-09Z
    restart: unless-stopped
    entrypoint: [sh, -c, "mkdir -p /data/kedge && exec minio server /data"]
    environment:
      MINIO_ROOT_USER: kedge
      MINIO_ROOT_PASSWORD: ${KEDGE_PASSWORD}
    ports: ["127.0.0.1:9000:9000"]
    volumes: ["s3:/data"]

  temporal-schema:
    image: temporalio/admin-tools:1.32.1
    entrypoint: [sh, /temporal-schema.sh]
    environment:
      SQL_PLUGIN: postgres12
      SQL_HOST: postgres
      SQL_PORT: "5432"
      SQL_USER: kedge
      SQL_PASSWORD: ${KEDGE_PASSWORD}
    volumes: ["./compose/temporal-schema.sh:/temporal-schema.sh:ro"]
    depends_on:
      postgres: {condition: service_healthy}

  temporal:
    image: temporalio/server:1.32.1
    restart: unless-stopped
    environment:
      DB: postgres12
      DB_PORT: "5432"
      POSTGRES_SEEDS: postgres
      POSTGRES_USER: kedge
      POSTGRES_PWD: ${KEDGE_PASSWORD}
      BIND_ON_IP: 0.0.0.0
      NUM_HISTORY_SHARDS: "16" # fixed for the life of the database
      DYNAMIC_CONFIG_FILE_PATH: /etc/temporal/kedge.yaml
    ports: ["127.0.0.1:7233:7233"]
    volumes: ["./compose/temporal.yaml:/etc/temporal/kedge.yaml:ro"]
    depends_on:
      temporal-schema: {condition: service_completed_successfully}

  temporal-ui:
    image: temporalio/ui:2.54.1
    restart: unless-stopped
    environment:
      TEMPORAL_ADDRESS: temporal:7233
      TEMPORAL_DEFAULT_NAMESPACE: kedge
    ports: ["127.0.0.1:8233:8080"]
    depends_on: [temporal]

volumes:
  nats:
  pki:
  postgres:
  s3:
  worker:
