// Sends messages through a three-node cluster while it is being broken, and accounts for every one.
import { setTimeout } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { connect } from 'amqplib';
import { createClient, type RoutemqError } from 'routemq';
import { amqp } from 'routemq/amqp';
import { setup } from '../../test/support/debian.js';
import { rabbitmqctl, startRabbit } from '../../test/support/rabbit.js';
import { startRedis } from '../../test/support/redis.js';
import { startRelay } from '../../test/support/relay.js';
import { endProgress, median, progress } from '../progress.js';
import { startFleet } from './fleet.js';
import { hasKey, Ledger } from './ledger.js';

const { values } = parseArgs({
  options: {
    seed: { type: 'string', default: '1' },
    messages: { type: 'string', default: '100000' },
    'early-ack': { type: 'boolean', default: false },
    'dead-letter-timeout': { type: 'string', default: '5000' },
  },
});
const total = Number(values.messages);
/** After how long the broker tries again to return a retry that the request queue refused. */
const deadLetterTimeout = Number(values['dead-letter-timeout']);
const queue = 'chaos';
const callTimeout = 2000;
/** How late a timer may fire on a machine this busy. */
const timerSlack = 250;
const giveUpAt = Date.now() + 15 * 60_000;

let state = Number(values.seed) + 0x9e3779b9;
function pick(count: number): number {
  state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
  return Math.floor((state / 2 ** 32) * count);
}

async function until(condition: () => unknown, every = 10): Promise<void> {
  while (!(await condition())) {
    if (Date.now() > giveUpAt) throw new Error('The run has not ended within 15 minutes.');
    await setTimeout(every);
  }
}

process.once('SIGINT', () => process.exit(130));
setup();
progress('Starting three RabbitMQ nodes…');
const advanced = `[{rabbit, [{dead_letter_worker_publisher_confirm_timeout, ${deadLetterTimeout}}]}].`;
const [cluster, redis] = await Promise.all([startRabbit({ nodes: 3, advanced }), startRedis()]);
const relays = await Promise.all(cluster.nodes.map(({ port }) => startRelay(port)));
const urls = relays.map(({ url }) => url);
const ledger = new Ledger();
const fleet = startFleet(
  urls,
  { queue, queueType: 'quorum', redis: redis.url, earlyAck: values['early-ack'] },
  (id, by) => ledger.handled(id, by),
);
const client = createClient(amqp({ url: urls, queue }), { logger: false });
await until(fleet.allUp);

let next = 0;
/** Sending pauses here until the next fault has struck, so that each one meets traffic. */
let allowed = 0;
async function send(): Promise<void> {
  while (next < total) {
    const id = next++;
    await until(() => id < allowed, 50);
    const options = { body: { id }, idempotencyKey: hasKey(id) && String(id) };
    await until(() =>
      client.send(`/event/${id}`, options).then(
        () => true,
        () => !++ledger.resent,
      ),
    );
    ledger.confirmed.set(id, Date.now());
  }
}

const calls = { outcomes: new Map<string, number>(), late: 0, longest: 0, open: 0, newestAnswered: 0 };
const caller = setInterval(async () => {
  const start = Date.now();
  calls.open++;
  const outcome = await client.request('/call', { timeout: callTimeout }).then(
    ({ status }) => status,
    ({ code }: RoutemqError) => code,
  );
  calls.open--;
  calls.outcomes.set(outcome, (calls.outcomes.get(outcome) ?? 0) + 1);
  calls.longest = Math.max(calls.longest, Date.now() - start);
  if (Date.now() - start > callTimeout + timerSlack) calls.late++;
  if (outcome === 'OK') calls.newestAnswered = Math.max(calls.newestAnswered, start);
}, 20);

/** Each fault is prepared, then strikes, and may return what mends it. */
const faults: Record<string, () => Promise<() => unknown>> = {
  'worker killed': async () => () => fleet.kill(pick(urls.length)),
  'connections cut': async () => () => {
    for (const relay of relays) relay.cut();
  },
  async "leader's node killed"() {
    const listing = await rabbitmqctl(cluster, 'list_queues', 'name', 'leader');
    const leader = cluster.nodes.find(({ name }) => listing.includes(`\n${queue}\t${name}`));
    if (!leader) throw new Error(`The queue has no leader:\n${listing}`);
    return () => leader.kill().then(() => leader.start);
  },
};
const [workerKill, cut, leaderKill] = Object.keys(faults) as [string, string, string];
const deck = [...Array(6).fill(workerKill), ...Array(4).fill(cut), leaderKill, leaderKill];
const plan: string[] = deck.slice().map(() => deck.splice(pick(deck.length), 1)[0]);
const recoveries = new Map<string, number[]>(Object.keys(faults).map((name) => [name, []]));
let struck = 0;

async function strike(): Promise<void> {
  const share = total / plan.length;
  for (const name of plan) {
    const fault = await faults[name]?.();
    allowed = Math.ceil((struck + 1) * share);
    await until(() => ledger.confirmed.size >= (struck + 0.4) * share);
    const start = Date.now();
    const mend = await fault?.();
    struck++;
    await until(() => calls.newestAnswered > start + 20 && fleet.allUp());
    recoveries.get(name)?.push(Date.now() - start);
    if (typeof mend === 'function') await mend();
  }
  allowed = total;
}

/** How many messages the broker still owes the workers. Only this count includes those on their way out of a retry queue. */
async function owed(): Promise<number> {
  const rows = await rabbitmqctl(cluster, 'list_queues', 'name', 'messages', '--formatter', 'json');
  return (JSON.parse(rows) as { name: string; messages: number }[])
    .filter(({ name }) => name !== `${queue}.dead`)
    .reduce((sum, { messages }) => sum + messages, 0);
}

let held = 0;
/** Waits until the broker has handed out all that it holds, or has had every chance to. */
async function settle(): Promise<void> {
  const connection = await connect(cluster.url);
  const channel = await connection.createChannel();
  await channel.consume(`${queue}.dead`, (message) => message && ledger.park(message.properties.headers), {
    noAck: true,
  });
  const quietFor = (): number => Date.now() - ledger.movedAt;
  await until(async () => {
    // The broker's counts are up to five seconds old.
    if (quietFor() < 6000) return false;
    held = await owed();
    return held === 0 || quietFor() > 2 * deadLetterTimeout + 30_000;
  }, 2000);
  await connection.close();
}

const ticker = setInterval(
  () =>
    progress(
      `confirmed ${ledger.confirmed.size}/${total}, handled ${ledger.runs.size}, faults ${struck}/${plan.length}${held ? `, ${held} held by the broker` : ''}`,
    ),
  200,
);
try {
  await Promise.all([strike(), ...Array.from({ length: 300 }, send)]);
  clearInterval(caller);
  await settle();
} finally {
  clearInterval(ticker);
  clearInterval(caller);
  endProgress();
  await fleet.stop();
  await client.close({ timeout: 0 });
  await Promise.all([cluster.stop(), redis.stop(), ...relays.map((relay) => relay.close())]);
}

const lost = ledger.lost();
console.log(`Seed ${values.seed}${values['early-ack'] ? ', with early acknowledgement' : ''}`);
console.log(
  `Messages: ${ledger.confirmed.size} confirmed, ${ledger.runs.size} handled, ${ledger.parked.size} parked, ${lost.length} lost`,
);
if (lost.length > 0)
  console.log(
    `The broker still holds ${held}. The first ids that are missing: ${lost.slice(0, 20).join(', ')}`,
  );
for (const [reason, count] of ledger.reasons) console.log(`Parked: ${count} for ${reason}`);
console.log(`The longest wait from confirm to first run: ${ledger.longestWait} ms`);
console.log(`Sends repeated after an error: ${ledger.resent}`);
console.log(
  `Repeated runs: ${ledger.repeats(false)} in the half without a key, ${ledger.repeats(true)} in the half with one (${ledger.afterKill} of them after their worker was killed)`,
);
console.log(`Calls: ${[...calls.outcomes].map(([outcome, count]) => `${count} ${outcome}`).join(', ')}`);
console.log(
  `Calls past their ${callTimeout} ms deadline by over ${timerSlack} ms: ${calls.late + calls.open}; the longest took ${calls.longest} ms`,
);
for (const [name, times] of recoveries) {
  console.log(
    `Recovery, ${name} (${times.length} times): median ${median(times)} ms, longest ${Math.max(...times)} ms`,
  );
}
process.exitCode = lost.length + calls.late + calls.open > 0 ? 1 : 0;
