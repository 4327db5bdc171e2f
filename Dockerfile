FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY workers workers
COPY migrations migrations
RUN python -m venv /opt/seedbed \
    && /opt/seedbed/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home seedbed \
    && install -d -o seedbed -m 700 /data /kernels
COPY --from=build /opt/seedbed /opt/seedbed
ENV PATH=/opt/seedbed/bin:$PATH SEEDBED_DATA_DIR=/data NUMBA_CACHE_DIR=/kernels
USER 10001
WORKDIR /data
# Compiled now, so that a worker starts in seconds. On another kind of processor it compiles again by itself.
RUN python -c "from app.engine.warmup import warm_up; warm_up()"
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["seedbed"]
CMD ["serve", "--host", "0.0.0.0"]
