# One image for the head and the workers, under compose, Ray's launcher or KubeRay. See docs/deployment.md.

FROM python:3.11.14-slim-bookworm AS base

FROM base AS wheel
WORKDIR /source
RUN pip install --no-cache-dir hatchling==1.33.0
COPY pyproject.toml README.md ./
COPY jobs jobs
COPY solarcompute solarcompute
RUN hatchling build --target wheel

# Numba keys its cache on the processor's name and features. Left to detect them, it would miss on any machine
# unlike the builder. x86-64-v3 has AVX2 and FMA; generic ARM has NEON.
FROM base AS base-amd64
ARG X86_LEVEL=x86-64-v3
ENV NUMBA_CPU_NAME=${X86_LEVEL}

FROM base AS base-arm64
ENV NUMBA_CPU_NAME=generic

FROM base-${TARGETARCH}

# The launcher's head sets workers up with ssh and rsync. KubeRay's probes call wget.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openssh-client rsync wget \
    && rm -rf /var/lib/apt/lists/*

# No virtual environment: the launcher uses login shells, which reset PATH.
COPY requirements.txt /tmp/install/
RUN pip install --no-cache-dir --no-deps --only-binary=:all: --requirement /tmp/install/requirements.txt
COPY --from=wheel /source/dist/ /tmp/install/
RUN pip install --no-cache-dir --no-deps /tmp/install/*.whl && pip check

# The launcher mounts a token that only the host's user 1000 can read, and finds its place through HOME.
RUN useradd --uid 1000 --user-group --create-home --shell /bin/bash ray
USER 1000:1000
WORKDIR /home/ray
ENV HOME=/home/ray \
    NUMBA_CACHE_DIR=/home/ray/kernels \
    NUMBA_CPU_FEATURES="" \
    RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=disabled \
    RAY_GRAFANA_HOST=DISABLED

# A head that finds this file asks no metadata service where it runs. The launcher replaces it with its own.
RUN mkdir .ray && echo '{}' > ray_bootstrap_config.yaml
RUN python -m solarcompute.studies.warm_up

CMD ["solarcompute", "--help"]
