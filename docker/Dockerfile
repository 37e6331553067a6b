# Build from the repository's root: docker build -f docker/Dockerfile -t listpackd .
ARG BASE=debian:12

FROM ${BASE} AS build
RUN apt-get update && apt-get install -y --no-install-recommends \
    gcc libc6-dev make cmake pkgconf libuv1-dev libhiredis-dev libxxhash-dev liblzf-dev libmd-dev \
    libzstd-dev liblua5.1-0-dev lua-bitop-dev lua-cjson-dev libmpack-dev libssl-dev
COPY CMakeLists.txt /source/
COPY core /source/core
COPY proto /source/proto
COPY server /source/server
RUN cmake -S /source -B /build && cmake --build /build --parallel "$(nproc)" --target listpackd
# The binary, the libraries that it loads, and a /data that its user owns.
RUN install -D -s /build/listpackd /image/listpackd \
    && ldd /image/listpackd | grep -o '/[^ ]*' | xargs -I{} install -D {} /image{} \
    && mkdir /empty

FROM scratch
COPY --from=build /image /
COPY --from=build --chown=999:999 /empty /data
USER 999:999
WORKDIR /data
VOLUME /data
EXPOSE 6379
HEALTHCHECK --interval=10s --start-period=5m CMD ["/listpackd", "--healthcheck"]
# Arguments to `docker run` follow these, and so override them.
ENTRYPOINT ["/listpackd", "--dir", "/data", "--bind", "* -::*", "--protected-mode", "no"]
