# The gateway's image. From the repository's root: docker build -f deploy/Dockerfile -t thinbridge .
#
#   --build-arg BINARY=prebuilt   takes dist/thinbridge in place of compiling
#   --build-arg BASE=IMAGE        runs on another base

ARG BINARY=compiled
# glibc, libgcc and the CA roots, with no shell. Its glibc must be no older than the builder's.
ARG BASE=gcr.io/distroless/cc-debian13:nonroot

# Not the slim variant: the vendored OpenSSL and librdkafka need its cc, c++, make and perl.
FROM rust:1.95-bookworm AS compiled
WORKDIR /build
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/build/target \
    cargo build --release --locked --bin thinbridge \
    && install target/release/thinbridge /thinbridge

FROM scratch AS prebuilt
COPY --chmod=755 dist/thinbridge /thinbridge

# hadolint ignore=DL3006
FROM ${BINARY} AS binary

FROM ${BASE} AS base

FROM base
COPY --from=binary /thinbridge /usr/local/bin/thinbridge
COPY LICENSE-APACHE LICENSE-MIT /usr/share/doc/thinbridge/
# A new volume takes its owner from the folder that it covers. With no mkdir, an empty one is copied.
COPY --from=base --chown=65532:65532 /tmp /data
ENV THINBRIDGE_CONFIG=/etc/thinbridge/thinbridge.yaml
# The vendored OpenSSL, which Kafka sinks use, would look for the CA roots under /usr/local/ssl.
ENV SSL_CERT_FILE=/etc/ssl/certs/ca-certificates.crt
# From here the default `store.path` leads into /data.
WORKDIR /
# By number, or Kubernetes cannot tell that it is not root.
USER 65532:65532
EXPOSE 8080 9090
ENTRYPOINT ["/usr/local/bin/thinbridge"]
CMD ["run"]
