# From the folder of your scenario:
#   docker compose -f path/to/docker/compose.yaml run --rm femal mpirun -n 2 femal run scenario.toml -o out
services:
  femal:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: femal
    init: true
    # Ranks talk through shared memory, of which Docker gives only 64 MB.
    shm_size: 1gb
    # Set these to `id -u` and `id -g` if yours differ, so that the output is yours.
    user: "${FEMAL_UID:-1000}:${FEMAL_GID:-1000}"
    volumes:
      - ${PWD}:/data
