FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
# For NATS servers whose certificates come from public authorities.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/target/release/sklar /usr/local/bin/
COPY THIRD-PARTY-NOTICES.txt /usr/share/doc/sklar/
USER 10001:10001
# So `serve` needs SKLAR_KEYS, or SKLAR_ALLOW_ANONYMOUS=true.
ENV SKLAR_LISTEN=0.0.0.0:8080
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=5s CMD ["sklar", "health"]
ENTRYPOINT ["sklar"]
CMD ["serve"]
