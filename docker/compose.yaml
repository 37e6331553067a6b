services:
  listpackd:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    mem_limit: 1g # A larger backlog spills to the volume.
    ports:
      - "127.0.0.1:6379:6379"
    volumes:
      - data:/data
    stop_grace_period: 1m
    restart: unless-stopped

volumes:
  data:
