FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY flarepipe flarepipe
RUN python -m venv /opt/venv \
    && /opt/venv/bin/python -m pip install --no-cache-dir --only-binary :all: .

FROM python:3.12-slim
COPY --from=build /opt/venv /opt/venv
# Writable by any user, so that `docker run --user` works too.
RUN useradd --create-home --uid 1000 flarepipe \
    && install -d -m 1777 /home/flarepipe /srv/data
ENV PATH=/opt/venv/bin:$PATH HOME=/home/flarepipe
USER 1000
WORKDIR /srv
VOLUME /srv/data
ENTRYPOINT ["flarepipe"]
CMD ["--help"]
