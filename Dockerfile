FROM python:3.11-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY gbcore gbcore
COPY graphbandit graphbandit
COPY migrations migrations
COPY service service
# Numba trusts its cache only while a source file keeps its time, which a layer rounds to seconds.
RUN python -m venv /opt/venv \
    && /opt/venv/bin/pip install --constraint constraints.txt . \
    && find /opt/venv/lib/python3.11/site-packages/gbcore -name '*.py' -exec touch -d 2025-01-01 {} + \
    && /opt/venv/bin/python -m compileall -q /opt/venv/lib/python3.11/site-packages/gbcore

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --create-home --no-log-init graphbandit \
    && install -d -o graphbandit -g graphbandit /data /var/cache/numba
COPY --from=build /opt/venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH
ENV NUMBA_CACHE_DIR=/var/cache/numba
ENV GRAPHBANDIT_HOST=0.0.0.0
ENV GRAPHBANDIT_PORT=8000
USER 10001:10001
# Without GRAPHBANDIT_DATABASE the SQLite file is made here, so mount a volume on it.
WORKDIR /data
# The cache stays writable, since another model of processor has to compile again.
RUN ["python", "-c", "from gbcore.learning.warm_up import warm_up; warm_up()"]
EXPOSE 8000
HEALTHCHECK --interval=5s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['GRAPHBANDIT_PORT'])); c.request('GET', '/health/ready'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["graphbandit"]
CMD ["serve"]
