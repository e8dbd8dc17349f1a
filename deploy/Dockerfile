# From the repository's root: docker build --file deploy/Dockerfile --tag gristmill:0.1.0 .

FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry --mount=type=cache,target=/source/target \
    cargo build --release --locked --package gristmill && strip -o /gristmill target/release/gristmill

# Not a bare image, since tasks need a shell, apps need bubblewrap, and `module add` needs git.
FROM debian:bookworm-slim
RUN apt-get update && apt-get install --yes --no-install-recommends bubblewrap git openssh-client && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 10001 --user-group --home-dir /var/lib/gristmill --no-create-home gristmill \
    && install -d -o gristmill -g gristmill /var/lib/gristmill /var/lib/gristmill-storage
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /gristmill /usr/local/bin/gristmill
COPY specs/demo /usr/share/gristmill/modules/orchard
COPY LICENSE /usr/share/doc/gristmill/
USER 10001:10001
WORKDIR /var/lib/gristmill
EXPOSE 5123 5323 9464
ENTRYPOINT ["gristmill"]
CMD ["--help"]
