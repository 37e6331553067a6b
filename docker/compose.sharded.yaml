# Three servers behind twemproxy. See docs/deployment.md.
x-shard: &shard
  build:
    context: ..
    dockerfile: docker/Dockerfile
  stop_grace_period: 1m
  restart: unless-stopped

services:
  shard1: {<<: *shard, volumes: ["shard1:/data"]}
  shard2: {<<: *shard, volumes: ["shard2:/data"]}
  shard3: {<<: *shard, volumes: ["shard3:/data"]}
  proxy:
    build:
      dockerfile_inline: |
        FROM debian:12
        RUN apt-get update && apt-get install -y --no-install-recommends nutcracker
        USER nobody
    command: ["nutcracker", "-c", "/nutcracker.yml", "-a", "127.0.0.1"]
    volumes:
      - ./nutcracker.yml:/nutcracker.yml:ro
    ports:
      - "127.0.0.1:6379:6379"
    depends_on:
      shard1: {condition: service_healthy}
      shard2: {condition: service_healthy}
      shard3: {condition: service_healthy}
    restart: unless-stopped

volumes:
  shard1:
  shard2:
  shard3:
