# docker compose -f deploy/compose-nats.yml up
# Three workers share the streams that are published to NATS on port 4222.
name: shapewatch-workers
services:
  nats:
    image: nats:2.11
    command: [--jetstream, --store_dir=/data]
    ports: ["127.0.0.1:4222:4222"]
    volumes: [jetstream:/data]
  shapewatch:
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [serve, --nats=nats://nats:4222, --http=0.0.0.0:9871, --tcp=off, --insecure]
    ports: ["127.0.0.1::9871"]
    deploy: { replicas: 3 }
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped
  prometheus:
    extends: { file: compose.yml, service: prometheus }
    command: [--config.file=/etc/prometheus/workers.yml]
  grafana:
    extends: { file: compose.yml, service: grafana }
volumes:
  jetstream:
