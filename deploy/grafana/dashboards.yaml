apiVersion: 1
providers:
  - name: bidmatch
    type: file
    options: {path: /etc/bidmatch/dashboards}
