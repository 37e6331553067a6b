// BullMQ on a full server. Every fifth job fails once. usage: PORT produce|work
'use strict';

const { createHash } = require('node:crypto');
const { writeSync } = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const { Queue, Worker } = require('bullmq');

const options = { connection: { host: '127.0.0.1', port: Number(process.argv[2]) } };
const say = (line) => writeSync(1, `${line}\n`);

async function produce() {
  const queue = new Queue('mail', options);
  for (let number = 0; ; number++) {
    const padding = createHash('shake128', { outputLength: 4000 }).update(`${number}`).digest('hex');
    try {
      await queue.add('mail', { number, padding }, { attempts: 2, removeOnComplete: true });
      say(`accepted ${number}`);
    } catch (error) {
      if (!error.message.includes('maxmemory')) throw error;
      say(`refused ${number}`);
      await sleep(2);
    }
  }
}

async function mail({ data, attemptsMade }) {
  await sleep(10); // So that the producer keeps up.
  if (data.number % 5 === 0 && attemptsMade === 0) throw new Error('on purpose');
  say(`ran ${data.number}`);
}

if (process.argv[3] === 'produce') produce();
else new Worker('mail', mail, { ...options, concurrency: 3 }).on('error', (error) => say(error));
