rule_files: [../rules/calls.yml]
evaluation_interval: 1m
tests:
  - name: errors add up over collectors, and a few calls are no rate
    interval: 1m
    input_series:
      - {series: 'spanledger_calls_total{instance="a", provider="p", model="m", status="ok"}', values: 0+19x60}
      - {series: 'spanledger_calls_total{instance="b", provider="p", model="m", status="error"}', values: 0+1x30 49+19x30}
      - {series: 'spanledger_calls_total{instance="a", provider="p", model="rare", status="error"}', values: 0+1x60}
    alert_rule_test:
      - {eval_time: 30m, alertname: SpanledgerHighErrorRate, exp_alerts: []}
      - eval_time: 50m
        alertname: SpanledgerHighErrorRate
        exp_alerts:
          - exp_labels: {severity: critical, provider: p, model: m}
            exp_annotations:
              summary: 50% of calls to p m fail. Check the provider's status and your rate limits, or switch model.

  - name: a new series counts whole, but a total that Prometheus meets late does not
    interval: 1m
    input_series:
      - {series: 'up{instance="a"}', values: 1x30}
      - {series: 'spanledger_calls_total{instance="a", workspace="w", status="blocked"}', values: _x15 3x15}
      - {series: 'up{instance="b"}', values: 0x14 1x15}
      - {series: 'spanledger_calls_total{instance="b", workspace="w", status="blocked"}', values: _x15 900x15}
    alert_rule_test:
      - eval_time: 20m
        alertname: SpanledgerCallsBlocked
        exp_alerts:
          - exp_labels: {severity: warning, workspace: w}
            exp_annotations:
              summary: Budgets refused 3 calls in w in 10 minutes. See which in `spanledger budgets list`.
      - {eval_time: 26m, alertname: SpanledgerCallsBlocked, exp_alerts: []}

  - name: p95 is taken over all collectors' calls, of which one in ten turns slow
    interval: 1m
    input_series:
      - {series: 'spanledger_calls_total{instance="a", provider="p", model="m", status="ok"}', values: 0+90x60}
      - {series: 'spanledger_time_to_first_token_seconds_bucket{instance="a", provider="p", model="m", le="10.0"}', values: 0+90x60}
      - {series: 'spanledger_time_to_first_token_seconds_bucket{instance="a", provider="p", model="m", le="20.0"}', values: 0+90x60}
      - {series: 'spanledger_time_to_first_token_seconds_bucket{instance="a", provider="p", model="m", le="+Inf"}', values: 0+90x60}
      - {series: 'spanledger_time_to_first_token_seconds_bucket{instance="b", provider="p", model="m", le="10.0"}', values: 0x60}
      - {series: 'spanledger_time_to_first_token_seconds_bucket{instance="b", provider="p", model="m", le="20.0"}', values: 0+1x30 40+10x30}
      - {series: 'spanledger_time_to_first_token_seconds_bucket{instance="b", provider="p", model="m", le="+Inf"}', values: 0+1x30 40+10x30}
      - {series: 'spanledger_call_duration_seconds_bucket{instance="a", provider="p", model="m", le="120.0"}', values: 0+90x60}
      - {series: 'spanledger_call_duration_seconds_bucket{instance="a", provider="p", model="m", le="300.0"}', values: 0+90x60}
      - {series: 'spanledger_call_duration_seconds_bucket{instance="a", provider="p", model="m", le="+Inf"}', values: 0+90x60}
      - {series: 'spanledger_call_duration_seconds_bucket{instance="b", provider="p", model="m", le="120.0"}', values: 0x60}
      - {series: 'spanledger_call_duration_seconds_bucket{instance="b", provider="p", model="m", le="300.0"}', values: 0+1x30 40+10x30}
      - {series: 'spanledger_call_duration_seconds_bucket{instance="b", provider="p", model="m", le="+Inf"}', values: 0+1x30 40+10x30}
    alert_rule_test:
      - {eval_time: 30m, alertname: SpanledgerSlowFirstToken, exp_alerts: []}
      - {eval_time: 30m, alertname: SpanledgerSlowCalls, exp_alerts: []}
      - eval_time: 55m
        alertname: SpanledgerSlowFirstToken
        exp_alerts:
          - exp_labels: {severity: warning, provider: p, model: m}
            exp_annotations:
              summary: The first token from p m takes 15 s at p95. Check the provider's status, and whether prompts grew.
      - eval_time: 55m
        alertname: SpanledgerSlowCalls
        exp_alerts:
          - exp_labels: {severity: warning, provider: p, model: m}
            exp_annotations:
              summary: Calls to p m take 210 s at p95. Check the provider's status, and whether answers grew.
