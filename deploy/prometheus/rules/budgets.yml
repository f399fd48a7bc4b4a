# Every collector reports the same budgets, so take the highest, never the sum. The last five
# minutes stand in for a collector that is restarting, so that no alert resolves and fires again.
groups:
  - name: spanledger-budgets
    rules:
      - record: budget:spanledger_budget_spend_usd:max
        expr: max by (workspace, budget, per_value) (last_over_time(spanledger_budget_spend_usd[5m]))
      - record: budget:spanledger_budget_limit_usd:max
        expr: max by (workspace, budget, per_value) (last_over_time(spanledger_budget_limit_usd[5m]))
      # In floating point, 0.08 / 0.1 falls just short of 0.8. Any spend uses up a limit of 0.
      - record: budget:spanledger_budget_used:ratio
        expr: |
          budget:spanledger_budget_spend_usd:max / (budget:spanledger_budget_limit_usd:max > 0) + 1e-12
          or budget:spanledger_budget_spend_usd:max > bool budget:spanledger_budget_limit_usd:max
      # The last hour's spend, as a multiple of the pace that would just last the period.
      - record: budget:spanledger_budget_burn_rate:ratio1h
        expr: |
          (budget:spanledger_budget_spend_usd:max - min_over_time(budget:spanledger_budget_spend_usd:max[1h]))
          / (budget:spanledger_budget_limit_usd:max > 0)
          * max by (workspace, budget, per_value) (spanledger_budget_period_seconds) / 3600

      - alert: SpanledgerBudgetHalfSpent
        expr: budget:spanledger_budget_used:ratio >= 0.5
        labels:
          severity: info
        annotations:
          summary: >-
            Budget {{ $labels.budget }}{{ with $labels.per_value }} for {{ . }}{{ end }} is
            {{ $value | humanizePercentage }} spent. See its forecast in `spanledger budgets list`.
      - alert: SpanledgerBudgetNearlySpent
        expr: budget:spanledger_budget_used:ratio >= 0.8
        labels:
          severity: warning
        annotations:
          summary: >-
            Budget {{ $labels.budget }}{{ with $labels.per_value }} for {{ . }}{{ end }} is
            {{ $value | humanizePercentage }} spent. Slow its spenders, or raise its limit.
      - alert: SpanledgerBudgetSpent
        expr: budget:spanledger_budget_used:ratio >= 1
        labels:
          severity: critical
        annotations:
          summary: >-
            Budget {{ $labels.budget }}{{ with $labels.per_value }} for {{ . }}{{ end }} is
            {{ $value | humanizePercentage }} spent. Stop its spenders, or raise its limit.
      - alert: SpanledgerBudgetBurningFast
        expr: budget:spanledger_budget_burn_rate:ratio1h > 10
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            Budget {{ $labels.budget }}{{ with $labels.per_value }} for {{ . }}{{ end }} is going
            {{ $value | printf "%.0f" }} times as fast as it can afford. Look for a loop or a new job.
