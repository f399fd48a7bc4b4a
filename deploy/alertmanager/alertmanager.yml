route:
  receiver: chat
  group_by: [alertname, workspace, budget]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h
  routes:
    - matchers: ['severity="critical"']
      receiver: pager
      repeat_interval: 4h
    - matchers: ['severity="info"']
      receiver: log
      repeat_interval: 96h

# Until you give a receiver an address, its alerts show only on Alertmanager's own page.
receivers:
  - name: pager
    # webhook_configs: [{url: "https://hooks.example.com/pager"}]
  - name: chat
    # webhook_configs: [{url: "https://hooks.example.com/chat"}]
  - name: log
    # webhook_configs: [{url: "https://hooks.example.com/log"}]

inhibit_rules:
  - source_matchers: ['alertname="SpanledgerBudgetSpent"']
    target_matchers: ['alertname=~"SpanledgerBudget(HalfSpent|NearlySpent|BurningFast)"']
    equal: [workspace, budget, per_value]
  - source_matchers: ['alertname="SpanledgerBudgetNearlySpent"']
    target_matchers: ['alertname="SpanledgerBudgetHalfSpent"']
    equal: [workspace, budget, per_value]
  - source_matchers: ['alertname="SpanledgerStoreDown"']
    target_matchers: ['alertname="SpanledgerIngestStalled"']
    equal: [instance]
