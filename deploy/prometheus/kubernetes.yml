# For ../kubernetes.yml. Mount the secret `shapewatch` in Prometheus's pod at /etc/prometheus/secrets/shapewatch.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: shapewatch
    # A stream that is a Prometheus series keeps its own job and instance, so that the two join.
    honor_labels: true
    authorization:
      credentials_file: /etc/prometheus/secrets/shapewatch/read-token
    dns_sd_configs:
      - { names: [shapewatch], type: A, port: 9871, refresh_interval: 10s }
