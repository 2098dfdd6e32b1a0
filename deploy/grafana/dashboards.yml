apiVersion: 1
providers:
  - name: shapewatch
    type: file
    options: { path: /var/lib/grafana/dashboards }
