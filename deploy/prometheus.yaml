global:
  scrape_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: hopsketch
    authorization:
      credentials_file: /run/secrets/api_key
    static_configs:
      - targets: ["service:8000"]
    # Only a replica that runs has an address.
    dns_sd_configs:
      - {names: [replica], type: A, port: 8000}
