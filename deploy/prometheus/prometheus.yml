global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: shapewatch
    # A stream that is a Prometheus series keeps its own job and instance, so that the two join.
    honor_labels: true
    # The name in compose.yml. Outside Docker, use 127.0.0.1:9871.
    static_configs:
      - targets: [shapewatch:9871]
    # If the daemon requires tokens:
    # authorization:
    #   credentials_file: /etc/prometheus/shapewatch-token
