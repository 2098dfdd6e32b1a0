# From the top of the repository: docker build -f deploy/Dockerfile -t shapewatch .
FROM rust:1-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/target/release/shapewatch /usr/local/bin/
RUN install -d -o 10001 -g 10001 /var/lib/shapewatch
USER 10001:10001
EXPOSE 9871 9872
ENTRYPOINT ["shapewatch"]
CMD ["--help"]
