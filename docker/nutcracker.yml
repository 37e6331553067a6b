lists:
  listen: 0.0.0.0:6379
  redis: true
  hash: murmur
  # Only the text in braces selects a key's shard, so {mail}:jobs and {mail}:busy share a shard.
  hash_tag: "{}"
  distribution: ketama
  # A shard that is down must give errors. Sending its keys elsewhere would split its queues.
  auto_eject_hosts: false
  timeout: 10000
  # Keys are assigned by the names on the right, so changing an address moves no keys.
  servers:
    - shard1:6379:1 one
    - shard2:6379:1 two
    - shard3:6379:1 three
