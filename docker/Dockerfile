# Build from the repository's root: docker build -f docker/Dockerfile -t listpackd .
# Add `--target drop-in` for an image that has a shell and redis-cli, as Redis's has.
ARG BASE=debian:12

FROM ${BASE} AS build
RUN apt-get update && apt-get install -y --no-install-recommends \
    gcc libc6-dev make cmake pkgconf libuv1-dev libhiredis-dev libxxhash-dev liblzf-dev liblz4-dev \
    libmd-dev libzstd-dev liblua5.1-0-dev lua-bitop-dev lua-cjson-dev libmpack-dev libssl-dev \
    libjansson-dev libevent-dev ca-certificates
COPY . /source
# /image gets the binary, the libraries that it loads, iconv's converter for UTF-16, and a temporary
# folder for --check. /trust gets the public certificate authorities, and the link by which
# OpenSSL finds them.
RUN cmake -S /source -B /build && cmake --build /build --parallel "$(nproc)" --target listpackd \
    && install -D -s /build/listpackd /image/listpackd \
    && ldd /image/listpackd | grep -o '/[^ ]*' | xargs -I{} install -D {} /image{} \
    && cp --parents /usr/lib/*/gconv/UTF-16.so /usr/lib/*/gconv/gconv-modules /image \
    && install -d -m 1777 /image/var/tmp \
    && mkdir /trust /empty \
    && cp -P --parents /etc/ssl/certs/ca-certificates.crt /usr/lib/ssl/cert.pem /trust

FROM ${BASE} AS drop-in
RUN groupadd -r -g 999 redis && useradd -r -g redis -u 999 redis \
    && apt-get update && apt-get install -y --no-install-recommends \
    redis-tools libuv1 liblzf1 libzstd1 libssl3 libmpack0 \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o redis -g redis /data
COPY --from=build /trust /
COPY --from=build /image/listpackd /usr/local/bin/
COPY docker/redis-server docker/docker-entrypoint.sh /usr/local/bin/
WORKDIR /data
VOLUME /data
EXPOSE 6379
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["redis-server"]

FROM scratch
COPY --from=build /image /trust /
COPY --from=build --chown=999:999 /empty /data
USER 999:999
WORKDIR /data
VOLUME /data
EXPOSE 6379
HEALTHCHECK --interval=10s --start-period=5m CMD ["/listpackd", "--healthcheck"]
# Arguments to `docker run` follow these, and so override them. The last word ends the flags, so
# that a configuration file of any name, or one on standard input, overrides them too, and a tool
# such as --check runs without them.
ENTRYPOINT ["/listpackd", "--dir", "/data", "--bind", "* -::*", "--protected-mode", "private", "listpackd"]
