global:
  scrape_interval: 15s
  scrape_timeout: 14s
  evaluation_interval: 15s

rule_files:
  - rules/*.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: spanledger
    params:
      timezone: [UTC] # where today and this month begin
    authorization:
      credentials_file: /secrets/read/key
    file_sd_configs:
      - files: [collectors.yml]
