# Build from the repository's root: docker build -f deploy/Dockerfile .
FROM python:3.13.18-slim-trixie AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/spanledger \
    && /opt/spanledger/bin/pip install --no-cache-dir --constraint constraints.txt ".[cluster]"

FROM python:3.13.18-slim-trixie
COPY --from=build /opt/spanledger /opt/spanledger
COPY deploy/make-secrets.sh /opt/spanledger/make-secrets.sh
# A new volume takes its owner from the folder that it is mounted over.
RUN useradd --uid 10001 --create-home spanledger \
    && install --directory --owner spanledger /data \
        /secrets/admin /secrets/read /secrets/ingest /secrets/grafana /secrets/databases
USER 10001
ENV PATH=/opt/spanledger/bin:$PATH SPANLEDGER_DATA=/data
EXPOSE 4317 4318
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:4318/healthz')"]
ENTRYPOINT ["spanledger"]
CMD ["serve", "--host", "0.0.0.0"]
