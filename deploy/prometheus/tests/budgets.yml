rule_files: [../rules/budgets.yml]
evaluation_interval: 1m
tests:
  - name: each threshold fires as it is reached, once for two collectors
    interval: 1m
    input_series:
      - {series: 'spanledger_budget_limit_usd{instance="a", budget="team"}', values: 0.1x4}
      - {series: 'spanledger_budget_limit_usd{instance="b", budget="team"}', values: 0.1x4}
      - {series: 'spanledger_budget_spend_usd{instance="a", budget="team"}', values: 0.049 0.05 0.08 0.1}
      - {series: 'spanledger_budget_spend_usd{instance="b", budget="team"}', values: 0.049 0.05 0.07 0.1}
    alert_rule_test:
      - {eval_time: 0m, alertname: SpanledgerBudgetHalfSpent, exp_alerts: []}
      - eval_time: 1m
        alertname: SpanledgerBudgetHalfSpent
        exp_alerts:
          - exp_labels: {severity: info, budget: team}
            exp_annotations:
              summary: Budget team is 50% spent. See its forecast in `spanledger budgets list`.
      - {eval_time: 1m, alertname: SpanledgerBudgetNearlySpent, exp_alerts: []}
      - eval_time: 2m
        alertname: SpanledgerBudgetNearlySpent
        exp_alerts:
          - exp_labels: {severity: warning, budget: team}
            exp_annotations:
              summary: Budget team is 80% spent. Slow its spenders, or raise its limit.
      - {eval_time: 2m, alertname: SpanledgerBudgetSpent, exp_alerts: []}
      - eval_time: 3m
        alertname: SpanledgerBudgetSpent
        exp_alerts:
          - exp_labels: {severity: critical, budget: team}
            exp_annotations:
              summary: Budget team is 100% spent. Stop its spenders, or raise its limit.

  - name: a limit of 0 is spent by the first cent
    interval: 1m
    input_series:
      - {series: 'spanledger_budget_limit_usd{budget="frozen"}', values: 0 0}
      - {series: 'spanledger_budget_spend_usd{budget="frozen"}', values: 0 0.01}
    alert_rule_test:
      - {eval_time: 0m, alertname: SpanledgerBudgetSpent, exp_alerts: []}
      - eval_time: 1m
        alertname: SpanledgerBudgetSpent
        exp_alerts:
          - exp_labels: {severity: critical, budget: frozen}
            exp_annotations:
              summary: Budget frozen is 100% spent. Stop its spenders, or raise its limit.

  - name: an alert outlasts a restart, and ends with the period
    interval: 1m
    input_series:
      - {series: 'spanledger_budget_limit_usd{budget="seat", per_value="u1"}', values: 5 stale _ 5}
      - {series: 'spanledger_budget_spend_usd{budget="seat", per_value="u1"}', values: 6 stale _ 0}
    alert_rule_test:
      - eval_time: 2m
        alertname: SpanledgerBudgetSpent
        exp_alerts:
          - exp_labels: {severity: critical, budget: seat, per_value: u1}
            exp_annotations:
              summary: Budget seat for u1 is 120% spent. Stop its spenders, or raise its limit.
      - {eval_time: 3m, alertname: SpanledgerBudgetSpent, exp_alerts: []}

  - name: a budget of $1 an hour burns at $6, and then at $60
    interval: 1m
    input_series:
      - {series: 'spanledger_budget_limit_usd{instance="a", budget="team"}', values: 720x180}
      - {series: 'spanledger_budget_period_seconds{instance="a", budget="team"}', values: 2592000x180}
      - {series: 'spanledger_budget_spend_usd{instance="a", budget="team"}', values: 100+0.1x100 111+1x19 130x60}
      - {series: 'spanledger_budget_spend_usd{instance="b", budget="team"}', values: 100+0.1x100 111+1x19 130x60}
    alert_rule_test:
      - {eval_time: 100m, alertname: SpanledgerBudgetBurningFast, exp_alerts: []}
      - eval_time: 120m
        alertname: SpanledgerBudgetBurningFast
        exp_alerts:
          - exp_labels: {severity: warning, budget: team}
            exp_annotations:
              summary: Budget team is going 24 times as fast as it can afford. Look for a loop or a new job.
