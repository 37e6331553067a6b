// For the benchmark and the soak. A job prints its user. usage: PORT COUNT enqueue|work [bulk]
'use strict';

const { Queue, Worker } = require('bullmq');

const options = { connection: { host: '127.0.0.1', port: Number(process.argv[2]) } };
let left = Number(process.argv[3]);
const inBulk = process.argv[5] === 'bulk';

function nextJob() {
  return { name: 'mail', data: { user: `user${--left}`, domain: '@example.org' } };
}

async function enqueue() {
  const queue = new Queue('mail', options);
  while (left > 0) {
    if (inBulk) await queue.addBulk(Array.from({ length: Math.min(left, 500) }, nextJob));
    else await queue.add('mail', nextJob().data);
  }
  await queue.close();
}

if (process.argv[4] === 'enqueue') {
  enqueue();
} else {
  const send = async ({ data }) => console.log(data.user);
  const worker = new Worker('mail', send, { ...options, concurrency: inBulk ? 200 : 5 });
  worker.on('completed', () => --left === 0 && worker.close());
}
