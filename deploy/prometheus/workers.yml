# For compose-nats.yml: every worker behind one name.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: shapewatch
    # A stream that is a Prometheus series keeps its own job and instance, so that the two join.
    honor_labels: true
    dns_sd_configs:
      - { names: [shapewatch], type: A, port: 9871, refresh_interval: 10s }
