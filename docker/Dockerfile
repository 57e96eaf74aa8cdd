# From the top of the checkout:
#   docker build -f docker/Dockerfile -t adjointfem .
#   mkdir -p out && docker run --rm --user "$(id -u):$(id -g)" -v "$PWD/out:/work/out" adjointfem

# An image of Debian's family for x86-64, whose python3 is 3.12 or newer.
ARG BASE=debian:13-slim
FROM ${BASE}

# The compiler stays, as forms are compiled when they are first used.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/adjointfem
ENV PATH=/opt/adjointfem/bin:$PATH

# The lock's versions, without its development tools.
COPY . /tmp/source
RUN sed -n 's/^\([^ #]*==.*\) \\$/\1/p' /tmp/source/requirements.lock >/tmp/source/versions.txt \
    && pip install --no-cache-dir --constraint /tmp/source/versions.txt "/tmp/source[dolfinx,pyadjoint]" \
    && rm -rf /tmp/source

# Open to all, so that `docker run --user` works with any id. The form cache is in HOME.
RUN useradd --uid 10001 --no-create-home --home-dir /home/fem fem \
    && install --directory --mode 1777 /home/fem /home/fem/.cache /work /work/out
ENV HOME=/home/fem OMP_NUM_THREADS=1
USER 10001
WORKDIR /work

CMD ["mpirun", "-n", "2", "adjointfem", "demo", "heat_flux_from_sensors"]
