# SKLAR_KEYS=$(openssl rand -hex 16) docker compose -f docker/compose.yaml up --build
x-sklar: &sklar
  build: ..
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  # Longer than sklar's own drain and grace.
  stop_grace_period: 30s
  depends_on: [nats]

services:
  # It has no password, so its port is not published.
  nats:
    image: nats:2.10
    command: ["--jetstream", "--store_dir", "/data"]
    restart: unless-stopped
    volumes: ["jobs:/data"]

  sklar:
    <<: *sklar
    ports: ["127.0.0.1:8080:8080"]
    environment:
      SKLAR_KEYS: ${SKLAR_KEYS:?set SKLAR_KEYS to a key of your own}
      SKLAR_NATS: nats://nats:4222
      SKLAR_JOB_SLOTS: "0"
    deploy:
      resources:
        limits: {cpus: "2", memory: 5G}

  worker:
    <<: *sklar
    command: ["worker"]
    environment:
      SKLAR_NATS: nats://nats:4222
    deploy:
      replicas: 2
      resources:
        limits: {cpus: "2", memory: 4G}

volumes:
  jobs: {}
