// Leaves BullMQ jobs in every state, and prints what BullMQ's API says of them. See test_queue_view.py.
const { Queue, Worker } = require("bullmq");

const connection = { host: "127.0.0.1", port: Number(process.env.PORT) };

async function repeat(count, action) {
  for (let i = 0; i < count; i++) await action();
}

async function describe(queue) {
  const counts = await queue.getJobCounts();
  const waiting = await queue.getJobs(["waiting", "prioritized"]);
  return {
    waiting: counts.waiting + counts.prioritized,
    delayed: counts.delayed + counts["waiting-children"],
    active: counts.active,
    failed: counts.failed,
    workers: await queue.getWorkersCount(),
    oldest: Math.min(...waiting.map((job) => job.timestamp)),
  };
}

async function main() {
  const mail = new Queue("mail", { connection });
  const idle = new Queue("idle", { connection, prefix: "{shop}" });
  await repeat(3, () => mail.add("fail", {}));
  await repeat(7, () => mail.add("hang", {}));
  await repeat(2, () => mail.add("hang", {}, { priority: 5 }));
  await repeat(4, () => mail.add("hang", {}, { delay: 3600000 }));
  await repeat(2, () => idle.add("hang", {}));

  let hanging = 0;
  const run = async (job) => {
    await job.log("started");
    if (job.name === "fail") throw new Error("failed");
    hanging++;
    await new Promise(() => {});
  };
  new Worker("mail", run, { connection });
  new Worker("mail", run, { connection, name: "named" });
  while (hanging < 2 || (await mail.getWorkersCount()) < 2)
    await new Promise((resolve) => setTimeout(resolve, 20));
  console.log(JSON.stringify({ mail: await describe(mail), "{shop}:idle": await describe(idle) }));
  process.stdin.on("end", () => process.exit()).resume();
}

main();
