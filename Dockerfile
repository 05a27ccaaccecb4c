FROM python:3.11-slim AS base
ENV PATH=/opt/hopsketch/bin:$PATH


FROM base AS install
WORKDIR /opt/source
COPY pyproject.toml README.md constraints.txt ./
COPY client client
COPY oracle oracle
COPY builder builder
COPY service service
COPY cli cli
COPY deploy/build_wheel.py deploy/
# The same as `make wheel`. The wheel holds every kernel, for hosts with AVX2 and for those without.
RUN python -m venv /opt/tools \
    && /opt/tools/bin/pip install --no-cache-dir --constraint constraints.txt '.[wheel]' \
    && /opt/tools/bin/python deploy/build_wheel.py \
    && python -m venv /opt/hopsketch \
    && /opt/hopsketch/bin/pip install --no-cache-dir --constraint constraints.txt dist/*.whl


FROM base
COPY --from=install /opt/hopsketch /opt/hopsketch
# A new named volume takes its owner from this folder, which lets a build write there.
RUN install -d -o 10001 -g 10001 /data
USER 10001:10001
WORKDIR /data
ENV HOPSKETCH_HOST=0.0.0.0 \
    HOPSKETCH_PORT=8000 \
    HOPSKETCH_DEFAULT_INDEX=/data/index
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['HOPSKETCH_PORT']), timeout=4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["hopsketch"]
CMD ["serve"]
