// A little queue work through one client library. usage: node queue.js redis|ioredis PORT
const [library, port] = process.argv.slice(2);

async function nodeRedis() {
  const url = `redis://127.0.0.1:${port}`;
  const client = await require("redis").createClient({ url }).connect();
  await client.multi().rPush("q", ["a", "b", "c"]).hSet("h", "f", "v").exec();
  const seen = [
    await client.blMove("q", "busy", "LEFT", "RIGHT", 1),
    await client.lRange("q", 0, -1),
    await client.lRem("busy", 1, "a"),
    await client.hGetAll("h"),
  ];
  await client.close();
  return seen;
}

async function ioredis() {
  const client = new (require("ioredis"))(Number(port), "127.0.0.1");
  await client.multi().rpush("q", "a", "b", "c").hset("h", "f", "v").exec();
  const seen = [
    await client.blmove("q", "busy", "LEFT", "RIGHT", 1),
    await client.lrange("q", 0, -1),
    await client.lrem("busy", 1, "a"),
    await client.hgetall("h"),
  ];
  await client.quit();
  return seen;
}

(library === "redis" ? nodeRedis : ioredis)().then((seen) => console.log(JSON.stringify(seen)));
