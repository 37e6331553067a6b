services:
  listpackd:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: ["--appendonly", "yes"]
    ports:
      - "127.0.0.1:6379:6379"
    volumes:
      - data:/data
    stop_grace_period: 1m
    restart: unless-stopped

volumes:
  data:
