# From the project's root: docker build -f docker/Dockerfile -t femal .
FROM debian:13-slim

COPY scripts/system-packages.txt /tmp/
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3 python3-dev python3-venv \
        $(awk '!/^#/ { print $1 }' /tmp/system-packages.txt) \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/femal
RUN /opt/femal/scripts/setup && rm -rf /root/.cache
RUN useradd --create-home --uid 1000 femal && install -d -o femal /data

ENV PATH=/opt/femal/.venv/bin:/usr/local/bin:/usr/bin:/bin
USER femal
WORKDIR /data
CMD ["femal", "--help"]
