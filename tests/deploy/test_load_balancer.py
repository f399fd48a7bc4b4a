import grpc

from tests.support import monitoring, spans
from tests.support.collectors import in_process

EXPORT = "/opentelemetry.proto.collector.trace.v1.TraceService/Export"


def test_haproxy_carries_http_and_grpc_past_a_dead_collector(tmp_path):
    http, rpc, dead = (monitoring.free_address() for _ in range(3))
    with in_process(tmp_path / "data", grpc_port=0) as collector:
        live = collector.url.removeprefix("http://")
        addresses = {
            "bind :4318": f"bind {http}",
            "bind :4317": f"bind {rpc}",
            "collector-1:4317 (.*)port 4318": rf"{dead} \1",
            "collector-1:4318": dead,
            "collector-2:4318": live,
            "collector-2:4317": f"127.0.0.1:{collector.grpc_port}",
            "port 4318": f"port {live.rpartition(':')[2]}",
        }
        config = monitoring.localised("haproxy.cfg", tmp_path / "haproxy.cfg", addresses)
        with (
            monitoring.serving("haproxy", tmp_path, http, "/healthz", "-f", config) as client,
            grpc.insecure_channel(rpc, [("grpc.enable_http_proxy", 0)]) as channel,
        ):
            for _ in range(4):
                collector.post_traces(spans.request([spans.call()]), client).raise_for_status()
                channel.unary_unary(EXPORT)(spans.request([spans.call()]), timeout=60)
        assert len(collector.calls()) == 8
