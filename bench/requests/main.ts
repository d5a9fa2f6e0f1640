// routemq beside its peers. Every figure is a median of interleaved rounds, and every target a ratio within this run.
import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { setup } from '../../test/support/debian.js';
import { startRabbit } from '../../test/support/rabbit.js';
import { endProgress, median, progress } from '../progress.js';
import { connectGenerator } from './generator.js';
import { type Child, start } from './processes.js';
import {
  baseline,
  chart,
  format,
  medianOf,
  type Sample,
  type Samples,
  scenarioTable,
  table,
  withSpread,
} from './report.js';
import { type Server, servers } from './servers.js';

const { values } = parseArgs({ options: { only: { type: 'string', default: '' } } });
const wanted = (title: string) => new RegExp(values.only, 'i').test(title);
const targets: string[][] = [];
const children: Child[] = [];

/** Runs each contender once a round, starting with another each time, after rounds that warm them up. */
async function interleave<Result>(
  title: string,
  rounds: number,
  names: string[],
  run: (name: string) => Promise<Result>,
) {
  const results = new Map<string, Result[]>(names.map((name) => [name, []]));
  // The compiler has not finished with a server until it has seen tens of thousands of requests.
  // By the time of the largest bodies, which take a minute a round, the servers are warm.
  for (let round = rounds > 5 ? -3 : title.startsWith('2 MB, 200') ? 1 : 0; round <= rounds; round++) {
    for (const at of names.keys()) {
      const name = names[(at + Math.max(round, 0)) % names.length] as string;
      progress(`${title}: ${round <= 0 ? 'warming up' : `round ${round} of ${rounds}`}, ${name}`);
      const result = await run(name);
      if (round > 0) results.get(name)?.push(result);
    }
  }
  endProgress();
  console.log(`\n${title}; medians of ${rounds} rounds, ± half their range\n`);
  return results;
}

function target(figure: string, ratio: number, bound: '≤' | '≥', limit: number): void {
  const holds = bound === '≤' ? ratio <= limit : ratio >= limit;
  targets.push([figure, `${ratio.toFixed(2)}×`, `${bound} ${limit}×`, holds ? 'holds' : 'MISSED']);
}

async function started(...args: Parameters<typeof start>): Promise<Child> {
  children.push(await start(...args));
  return children.at(-1) as Child;
}

async function compareServers(url: string, running: Map<string, Child>): Promise<void> {
  const generator = await connectGenerator(url);
  for (const [size, bytes, rounds] of [
    ['200 B', 200, 15],
    ['20 KB', 20_000, 5],
    ['2 MB', 2_000_000, 3],
  ] as const) {
    for (const inFlight of [1, 200]) {
      const title = `${size}, ${inFlight} in flight`;
      if (!wanted(title)) continue;
      const samples: Samples = await interleave(
        title,
        rounds,
        [...running.keys()],
        async (name): Promise<Sample> => {
          const [server, child] = [
            servers.find((one) => one.name === name) as Server,
            running.get(name) as Child,
          ];
          const [cpu, begin] = [await child.ask<number>('cpu'), performance.now()];
          const latencies = (await generator.run(server, bytes, { inFlight, milliseconds: 500 })).sort(
            (a, b) => a - b,
          );
          const rate = (latencies.length * 1000) / (performance.now() - begin);
          const at = (share: number) => latencies[Math.floor(share * latencies.length)] as number;
          return {
            cpu: ((await child.ask<number>('cpu')) - cpu) / latencies.length,
            rate,
            p50: at(0.5),
            p99: at(0.99),
          };
        },
      );
      console.log(scenarioTable(samples));
      if (bytes !== 200) continue;
      const against = (name: string, figure: keyof Sample) =>
        medianOf(samples, 'routemq', figure) / medianOf(samples, name, figure);
      if (inFlight === 1)
        target('p50 of one call at a time, against amqplib by hand', against(baseline, 'p50'), '≤', 1.1);
      else {
        for (const name of [baseline, 'golevelup'])
          target(`CPU a request, against ${name}`, against(name, 'cpu'), '≤', 1);
        target('Throughput, against amqplib by hand', against(baseline, 'rate'), '≥', 1);
        if (!values.only)
          writeFileSync('docs/bench.svg', chart(samples, 'A 200-byte JSON request, 200 in flight'));
      }
    }
  }
  await generator.close();
}

/** Prints one figure for each contender, and gives the medians. */
function summarise(unit: string, results: Map<string, number[]>): number[] {
  console.log(table([['', unit], ...[...results].map(([name, runs]) => [name, withSpread(runs)])]));
  return [...results.values()].map(median);
}

async function compareClients(url: string): Promise<void> {
  const clients: Record<string, Child> = {
    routemq: await started('requests/routemq-client.ts', { url, queue: 'routemq' }),
    NestJS: await started('peers/nest-client.ts', { url, queue: 'nest-manual' }),
  };
  const results = await interleave('Clients, 200 B, 200 in flight', 15, Object.keys(clients), (name) =>
    (clients[name] as Child).ask<number>({ inFlight: 200, milliseconds: 500 }),
  );
  const [ours = 0, theirs = 0] = summarise('CPU, µs a call', results);
  target("Client CPU a call, against NestJS's", ours / theirs, '≤', 1);
}

async function compareRouters(): Promise<void> {
  const child = await started('peers/routers.ts', {}, ['--expose-gc']);
  const names = ['routemq, 1000', 'find-my-way, 1000', 'routemq, 100', 'routemq, 10000'];
  const results = await interleave('Route look-up, by the number of routes', 9, names, (label) => {
    const [name, count] = label.split(', ');
    return child.ask<number>({ name, count: Number(count) });
  });
  const [ours = 0, theirs = 0, few = 0, many = 0] = summarise('ns a look-up', results);
  target('Look-up among 1,000 routes, against find-my-way', ours / theirs, '≤', 1.5);
  target('Look-up among 10,000 routes, against among 100', many / few, '≤', 2);
}

async function compareSizes(): Promise<void> {
  const results = await interleave(
    'Body size, there and back on memory()',
    3,
    ['1 MB', '10 MB'],
    async (size) => {
      const child = await start('requests/one-body.ts', {}, ['--expose-gc']);
      return child
        .ask<{ milliseconds: number; bytes: number }>(Number.parseInt(size, 10) * 1e6)
        .finally(child.stop);
    },
  );
  const [small, large] = [...results.values()].map((runs) => [
    median(runs.map((run) => run.milliseconds)),
    median(runs.map((run) => run.bytes / 1e6)),
  ]) as [number[], number[]];
  console.log(
    table([
      ['', 'ms a request', 'Rise of peak memory, MB'],
      ['1 MB', ...small.map(format)],
      ['10 MB', ...large.map(format)],
    ]),
  );
  for (const [at, figure] of ['Time', 'Memory'].entries()) {
    target(`${figure} for a body ten times larger`, (large[at] as number) / (small[at] as number), '≤', 12);
  }
}

process.once('SIGINT', () => process.exit(130));
setup();
progress('Starting RabbitMQ and the servers…');
const { url, stop } = await startRabbit();
try {
  const running = new Map<string, Child>();
  for (const { name, source, queue, manualAck } of servers)
    running.set(name, await started(source, { url, queue, prefetch: 256, manualAck }));
  await compareServers(url, running);
  if (wanted('clients')) await compareClients(url);
  if (wanted('routes')) await compareRouters();
  if (wanted('sizes')) await compareSizes();
} finally {
  await Promise.all(children.map((child) => child.stop()));
  await stop();
}
console.log(`\n${table([['Target', 'Ratio', 'Must be', ''], ...targets])}`);
