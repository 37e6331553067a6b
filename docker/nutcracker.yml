lists:
  listen: 0.0.0.0:6379
  redis: true
  hash: murmur
  # Only what is between braces decides a key's shard, so {mail}:jobs and {mail}:busy share one.
  hash_tag: "{}"
  distribution: ketama
  # A shard that is down must give errors. Sending its keys elsewhere would split its queues.
  auto_eject_hosts: false
  timeout: 10000
  # The names at the right place the keys, so an address can change without moving any.
  servers:
    - shard1:6379:1 one
    - shard2:6379:1 two
    - shard3:6379:1 three
