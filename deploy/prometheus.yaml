global:
  scrape_interval: 15s

scrape_configs:
  - job_name: hopsketch
    authorization:
      credentials_file: /run/secrets/api_key
    static_configs:
      - targets: ["service:8000"]
