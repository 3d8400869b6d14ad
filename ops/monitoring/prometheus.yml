# Run: prometheus --config.file DIR/prometheus/prometheus.yml
# The copy in a data folder is written again at each start, so make your changes elsewhere.
global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: slackwater
    file_sd_configs:
      - files: [targets.json]
        refresh_interval: 10s
