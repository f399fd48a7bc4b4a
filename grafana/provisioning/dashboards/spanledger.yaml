apiVersion: 1
providers:
  - name: spanledger
    type: file
    folder: spanledger
    options:
      path: /etc/grafana/dashboards
