# Values for the prometheus-adapter Helm chart, once per cluster.
rules:
  custom:
    - seriesQuery: websocket_active_connections{job="holdline",namespace!="",pod!=""}
      resources:
        overrides:
          namespace: {resource: namespace}
          pod: {resource: pod}
      metricsQuery: max by (<<.GroupBy>>) (<<.Series>>{<<.LabelMatchers>>})
