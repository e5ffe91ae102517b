# One image for the Prefect server, the Dask scheduler, the workers and `discrim serve`: their versions must agree.
# From the top of the checkout:  docker build -f deploy/Dockerfile -t discrim .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY discrim_core discrim_core
COPY flows flows
RUN python -m venv /opt/discrim \
    && /opt/discrim/bin/pip install --no-cache-dir --constraint constraints.txt ".[s3]"

FROM python:3.11-slim
COPY --from=build /opt/discrim /opt/discrim
RUN useradd --uid 1000 --create-home discrim && install --directory --owner discrim /data
# Caches go under /tmp, so that the image runs as any user and on a read-only root.
ENV PATH=/opt/discrim/bin:$PATH \
    PREFECT_HOME=/tmp/prefect \
    PREFECT_UI_STATIC_DIRECTORY=/tmp/prefect-ui \
    NUMBA_CACHE_DIR=/tmp/numba \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    DO_NOT_TRACK=1
USER 1000
WORKDIR /data
CMD ["discrim", "--help"]
