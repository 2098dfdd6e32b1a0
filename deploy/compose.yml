# docker compose -f deploy/compose.yml up
# The page is on port 9871, lines go to 9872, and Grafana is on 3000.
name: shapewatch
services:
  shapewatch:
    build: { context: .., dockerfile: deploy/Dockerfile }
    # Only other containers and this machine can reach it: the ports are published on loopback.
    command: [serve, --http=0.0.0.0:9871, --tcp=0.0.0.0:9872, --insecure, --state-dir=/var/lib/shapewatch]
    ports: ["127.0.0.1:9871:9871", "127.0.0.1:9872:9872"]
    volumes: [state:/var/lib/shapewatch]
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped
  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: [./prometheus:/etc/prometheus:ro]
  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/shapewatch.json
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/shapewatch.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/shapewatch.yml:ro
      - ./grafana/shapewatch.json:/var/lib/grafana/dashboards/shapewatch.json:ro
volumes:
  state:
