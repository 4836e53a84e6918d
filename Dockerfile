FROM rust:1.95.0-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked -p assent && cp target/release/assent /usr/local/bin/

FROM debian:12.12-slim
# curl is for health checks.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin assent \
    && install --directory --owner assent --group assent --mode 700 /var/lib/assent
COPY --from=build /usr/local/bin/assent /usr/local/bin/
USER 10001
WORKDIR /var/lib/assent
VOLUME /var/lib/assent
EXPOSE 8080
ENTRYPOINT ["assent"]
CMD ["run"]
