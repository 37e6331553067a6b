# A primary, a replica and three Sentinels; see docs/failover.md.
# Clients join the network, and ask a Sentinel on port 26379 for "jobs".
# The addresses are fixed, since the name of a container that has died no longer resolves.
x-server: &server
  build:
    context: ..
    dockerfile: docker/Dockerfile
  command: ["/data/listpackd.conf"]
  depends_on: {setup: {condition: service_completed_successfully}}
  stop_grace_period: 1m
  restart: unless-stopped

x-sentinel: &sentinel
  image: redis:7
  user: "999:999"
  command: ["redis-sentinel", "/data/sentinel.conf"]
  depends_on: {setup: {condition: service_completed_successfully}}
  restart: unless-stopped

services:
  # Writes each configuration file only if it is missing. A failover rewrites these files, and they
  # must keep each server's role across restarts.
  setup:
    image: redis:7
    volumes: ["one:/v/one", "two:/v/two", "s1:/v/s1", "s2:/v/s2", "s3:/v/s3"]
    entrypoint: ["sh", "-ec"]
    command:
      - |
        seed() { [ -e "$$1" ] || printf "$$2" >"$$1"; }
        seed /v/one/listpackd.conf ''
        seed /v/two/listpackd.conf 'replicaof 172.28.0.11 6379\n'
        for n in 1 2 3; do
          seed /v/s$$n/sentinel.conf 'sentinel monitor jobs 172.28.0.11 6379 2
        sentinel down-after-milliseconds jobs 5000\nsentinel failover-timeout jobs 30000\n'
        done
        chown -R 999:999 /v/*
  one: {<<: *server, volumes: ["one:/data"], networks: {default: {ipv4_address: 172.28.0.11}}}
  two: {<<: *server, volumes: ["two:/data"], networks: {default: {ipv4_address: 172.28.0.12}}}
  s1: {<<: *sentinel, volumes: ["s1:/data"], networks: {default: {ipv4_address: 172.28.0.21}}}
  s2: {<<: *sentinel, volumes: ["s2:/data"], networks: {default: {ipv4_address: 172.28.0.22}}}
  s3: {<<: *sentinel, volumes: ["s3:/data"], networks: {default: {ipv4_address: 172.28.0.23}}}

networks:
  default:
    ipam: {config: [{subnet: 172.28.0.0/24, ip_range: 172.28.0.128/25}]}

volumes: {one: , two: , s1: , s2: , s3: }
