# Builds an index from the files in $GRAPH_DIR, serves it, and scrapes its metrics. See docs/deploy.md.
name: hopsketch

x-hopsketch: &hopsketch
  build: ..
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-build: &build
  <<: *hopsketch
  network_mode: none
  tmpfs: [/tmp]
  volumes:
    - ${GRAPH_DIR:?name the folder that holds the graph, by its absolute path}:/graph:ro
    - index:/data

services:
  # Every `up` runs this, so it must leave an index and its edits alone.
  first-build:
    <<: *build
    command: build /graph -o /data/index --if-missing ${BUILD_FLAGS:-}

  # Replace the index: docker compose run --rm build
  build:
    <<: *build
    command: build /graph -o /data/index ${BUILD_FLAGS:-}
    profiles: [rebuild]

  service:
    <<: *hopsketch
    command: serve /data/index
    depends_on:
      first-build:
        condition: service_completed_successfully
    environment:
      HOPSKETCH_API_KEY: ${HOPSKETCH_API_KEY:?choose an API key}
      HOPSKETCH_WRITE_KEY: ${HOPSKETCH_WRITE_KEY:-}  # with one, it takes POST /edits
      HOPSKETCH_REPLICA_KEY: ${HOPSKETCH_REPLICA_KEY:-}  # with one, it can be copied and followed
      HOPSKETCH_OLD_API_KEY: ${HOPSKETCH_OLD_API_KEY:-}
      HOPSKETCH_OLD_WRITE_KEY: ${HOPSKETCH_OLD_WRITE_KEY:-}
      HOPSKETCH_OLD_REPLICA_KEY: ${HOPSKETCH_OLD_REPLICA_KEY:-}
      HOPSKETCH_WORKERS: ${HOPSKETCH_WORKERS:-2}
    ports: ["127.0.0.1:8000:8000"]
    restart: unless-stopped
    stop_grace_period: 30s
    volumes:
      - index:/data

  # With HOPSKETCH_REPLICA_KEY: docker compose --profile replica up -d
  replica:
    <<: *hopsketch
    command: serve /data/index --follow http://service:8000
    profiles: [replica]
    depends_on: [service]
    environment:
      HOPSKETCH_API_KEY: ${HOPSKETCH_API_KEY:?choose an API key}
      HOPSKETCH_REPLICA_KEY: ${HOPSKETCH_REPLICA_KEY:-}
      HOPSKETCH_OLD_API_KEY: ${HOPSKETCH_OLD_API_KEY:-}
      HOPSKETCH_OLD_REPLICA_KEY: ${HOPSKETCH_OLD_REPLICA_KEY:-}
      HOPSKETCH_WORKERS: ${HOPSKETCH_WORKERS:-2}
    ports: ["127.0.0.1:8001:8000"]
    restart: unless-stopped
    stop_grace_period: 30s
    volumes:
      - replica:/data

  # Pipe a stream of edits in: consumer | docker compose run --rm -T updater
  updater:
    <<: *hopsketch
    command: update /data/index --follow
    profiles: [updates]
    network_mode: none
    stdin_open: true
    tmpfs: [/tmp]
    volumes:
      - index:/data

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped
    secrets: [api_key]
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - metrics:/prometheus

secrets:
  api_key:
    environment: HOPSKETCH_API_KEY

volumes:
  index:
  replica:
  metrics:
