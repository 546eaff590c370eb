# From the top of the repository: docker build -f deploy/Dockerfile -t stream-mil:0.1.0 .
FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY stream_mil stream_mil
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir ".[registry]"

FROM python:3.11-slim
COPY --from=build /opt/venv /opt/venv
COPY deploy/feeder.py /opt/feeder.py
# Probes and Prometheus come from outside the container, so loopback would not do.
ENV PATH=/opt/venv/bin:$PATH \
    STREAM_MIL_METRICS_HOST=0.0.0.0 \
    STREAM_MIL_METRICS_PORT=9464
EXPOSE 9464
# A number, because Kubernetes cannot tell that a name is not root.
USER 10001:10001
ENTRYPOINT ["stream-mil"]
CMD ["worker"]
