apiVersion: 1
providers:
  - name: Assent
    type: file
    folder: Assent
    options:
      path: /etc/assent/dashboards
