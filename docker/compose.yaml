services:
  listpackd:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    # A background save can double memory use, so maxmemory stays below half of mem_limit.
    command: ["--appendonly", "yes", "--maxmemory", "40%", "--spill-max", "20gb"]
    mem_limit: 1g
    ports:
      - "127.0.0.1:6379:6379"
    volumes:
      - data:/data
    stop_grace_period: 1m
    restart: unless-stopped

volumes:
  data:
