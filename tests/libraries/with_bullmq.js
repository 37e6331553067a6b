// BullMQ over ioredis 6, which speaks RESP3.
'use strict';

const { host, port, RUN, check, equal, rejection, run, step, until, watched } = require('./scenario.js');
const { FlowProducer, Queue, QueueEvents, Relay, Worker } = require('bullmq');

const { SCENARIO_AUTHORITY: authority, SCENARIO_LOGIN: login } = process.env; // As in scenario.py.
const [username, password] = login ? login.split(':') : [];
const tls = authority && { ca: require('node:fs').readFileSync(authority) };
const options = { connection: { host, port, username, password, tls } };
const order = [];
const tasks = {
  add: ({ data }) => data.a + data.b,
  echo: ({ data }) => data,
  now: () => Date.now(),
  note: ({ data }) => order.push(data),
  flaky: ({ data, attemptsMade }) => {
    check(attemptsMade >= data.failures, 'on purpose');
    return attemptsMade;
  },
  halfway: async (job) => {
    await job.updateProgress({ percent: 50 });
    await job.log('halfway');
  },
  total: async (job) => Object.values(await job.getChildrenValues()).reduce((a, b) => a + b),
};
const startWorker = (name, more) =>
  watched(new Worker(name, async (job) => tasks[job.name](job), { ...options, ...more }));

run(async () => {
  const queue = watched(new Queue(RUN, options));
  // Read from the start of the stream, so that no event before the first read is missed.
  const events = watched(new QueueEvents(RUN, { ...options, lastEventId: '0' }));
  const seen = [];
  const kinds = 'added waiting delayed active progress completed failed removed deduplicated stalled';
  for (const kind of kinds.split(' ')) events.on(kind, (event) => seen.push({ ...event, kind }));
  const story = (job) => seen.filter((each) => each.jobId === job.id).map((each) => each.kind);
  const event = (job, kind) =>
    until(`the event ${kind}`, () => seen.find((e) => e.jobId === job.id && e.kind === kind));
  const result = (job) => job.waitUntilFinished(events, 15000);
  const counts = async (of) =>
    Object.fromEntries(Object.entries(await of.getJobCounts()).filter(([, count]) => count));

  step('enqueue, remove and count');
  const last = await queue.add('note', 'low', { priority: 2000000 });
  const [, raised, , removed] = await queue.addBulk([
    { name: 'note', data: 'middle', opts: { priority: 5 } },
    { name: 'note', data: 'high', opts: { priority: 9 } },
    { name: 'note', data: 'plain' },
    { name: 'note', data: 'removed', opts: { delay: 600000 } },
  ]);
  await raised.changePriority({ priority: 1 });
  equal(await counts(queue), { waiting: 1, prioritized: 3, delayed: 1 });
  await removed.remove();
  await event(removed, 'removed');
  equal(await queue.getJobState(removed.id), 'unknown');

  step('priority');
  // Skip the check for stalled jobs: it would delay the next check, which a later step needs, by 30
  // s.
  const worker = startWorker(RUN, { skipStalledCheck: true });
  await result(last);
  equal(order, ['plain', 'high', 'middle', 'low']);
  await until('the worker to be listed', async () => (await queue.getWorkersCount()) === 1);

  step('result');
  const data = { text: 'żółw "🐢"\n\0', list: [1.5, null, 2 ** 53 - 1], empty: {} };
  let job = await queue.add('echo', data);
  equal(await result(job), data);
  equal((await queue.getJob(job.id)).returnvalue, data);

  step('events, progress and log');
  job = await queue.add('halfway', {});
  await event(job, 'completed');
  equal(story(job), ['added', 'waiting', 'active', 'progress', 'completed']);
  equal((await event(job, 'progress')).data, { percent: 50 });
  equal(await queue.getJobLogs(job.id), { logs: ['halfway'], count: 1 });

  step('delayed job');
  job = await queue.add('now', {}, { delay: 500 });
  check((await result(job)) - job.timestamp >= 500, 'it ran early');
  job = await queue.add('now', {}, { delay: 600000 });
  equal(Number((await event(job, 'delayed')).delay), job.timestamp + 600000);
  await job.promote();
  await result(job);

  step('retry and failure');
  const backoff = { type: 'exponential', delay: 50 };
  job = await queue.add('flaky', { failures: 2 }, { attempts: 3, backoff });
  equal(await result(job), 2);
  equal((await queue.getJob(job.id)).opts.backoff, backoff);
  job = await queue.add('flaky', { failures: 2 }, { attempts: 2 });
  equal(await rejection(result(job)), 'on purpose');
  await event(job, 'failed');
  await job.retry();
  equal((await event(job, 'completed')).returnvalue, 2);

  step('pause and de-duplication');
  await queue.pause();
  const once = { deduplication: { id: 'once' } };
  job = await queue.add('echo', 'first', once);
  equal((await queue.add('echo', 'second', once)).id, job.id);
  await event(job, 'deduplicated');
  equal([await queue.isPaused(), await queue.count()], [true, 1]);
  await queue.resume();
  equal(await result(job), 'first');
  equal(await queue.getDeduplicationJobId('once'), null);

  step('flow');
  const flows = watched(new FlowProducer(options));
  const parts = `${RUN}-parts`;
  const children = [1, 2, 3].map((a) => ({ name: 'add', queueName: parts, data: { a, b: 10 } }));
  ({ job } = await flows.add({ name: 'total', queueName: RUN, children }));
  equal(await job.getState(), 'waiting-children');
  equal((await queue.getDependencies(job.id, 'pending', 0, -1)).items.length, 3);
  const partsWorker = startWorker(parts, { concurrency: 2 });
  equal(await result(job), 36);

  step('a failed child fails its parent');
  const opts = { failParentOnFailure: true };
  const child = { name: 'flaky', queueName: parts, data: { failures: 1 }, opts };
  ({ job } = await flows.add({ name: 'total', queueName: RUN, children: [child] }));
  const reason = await rejection(result(job));
  check(/^child .* failed$/.test(reason), `it failed with: ${reason}`);

  step('counts, cleaning and trimming');
  equal(await counts(queue), { completed: 12, failed: 1 });
  await worker.close();
  equal((await queue.clean(0, 100, 'completed')).length, 12);
  // Trimming is approximate, so there must be far more events than are to be kept.
  await queue.addBulk(Array.from({ length: 500 }, () => ({ name: 'now', data: {} })));
  check((await queue.trimEvents(10)) > 0, 'no event was trimmed');
  await queue.drain();
  equal(await counts(queue), { failed: 1 });

  step('the job of a dead worker is run again');
  job = await queue.add('add', { a: 20, b: 22 });
  const doomed = watched(new Worker(RUN, null, { ...options, lockDuration: 200 }));
  equal((await doomed.getNextJob('token')).id, job.id);
  await doomed.close();
  const heir = startWorker(RUN, { stalledInterval: 200 });
  equal(await result(job), 42);
  await event(job, 'stalled');

  step('job scheduler');
  const before = order.length;
  await queue.upsertJobScheduler('tick', { every: 200, limit: 3 }, { name: 'note', data: 'tick' });
  await until('three runs', () => order.length === before + 3);
  await heir.close();
  await queue.removeJobScheduler('tick');
  equal(await queue.getJobSchedulersCount(), 0);

  step('rate limit');
  const slow = watched(new Queue(`${RUN}-slow`, options));
  await slow.addBulk(Array.from({ length: 5 }, () => ({ name: 'now', data: {} })));
  const began = Date.now();
  const slowWorker = startWorker(slow.name, { limiter: { max: 2, duration: 400 } });
  await until('five jobs', async () => (await slow.getCompletedCount()) === 5);
  check(Date.now() - began >= 780, 'five jobs took less than two periods');

  step('relay');
  const relays = [0, 1].map(() => watched(new Relay({ ...options, namespace: RUN })));
  const heard = [];
  const subscription = await relays[0].subscribe('news', (message) => heard.push(message.data));
  for (const n of [1, 2, 3]) await relays[1].publish('news', { n });
  await until('three messages', () => heard.length === 3);
  equal(heard, [{ n: 1 }, { n: 2 }, { n: 3 }]);
  equal((await relays[1].getSubscriptions({ pattern: 'news' })).length, 1);
  equal(await relays[1].getPatterns(), [{ pattern: 'news', subscriptions: 1 }]);
  await subscription.unsubscribe();

  step('obliterate and close');
  for (const each of [...relays, slowWorker, partsWorker, events, flows]) await each.close();
  await queue.obliterate();
  equal(await counts(queue), {});
  await Promise.all([queue.close(), slow.close()]);
});
