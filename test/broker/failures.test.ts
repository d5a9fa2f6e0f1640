import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { route, ServiceException } from 'routemq';
import { amqp } from 'routemq/amqp';
import { describe, expect, test } from 'vitest';
import { lacks, python } from '../support/debian.js';
import { fullQuorumQueue } from '../support/full-queue.js';
import { collector, gate, serve, times } from '../support/helpers.js';
import { relayToBroker, serveOnBroker } from '../support/on-broker.js';
import { broker, raw, uniqueName } from '../support/raw.js';

const event = { method: 'POST', url: '/event' };
const asAlice = () => raw(broker.url.replace('//', '//alice:alice@'));

async function failing(options, statusCode = 503) {
  const served = await serveOnBroker({ retryDelays: [10, 20], ...options });
  const attempts = collector();
  served.app.handle(route('/event'), ({ message }) => {
    attempts.add(message);
    throw new ServiceException(statusCode);
  });
  const peer = await raw();
  return {
    ...served,
    attempts,
    peer,
    parked: async (count) => (await peer.watch(`${served.queue}.dead`)).until(count),
  };
}

describe.skipIf(!broker)('retrying and parking', () => {
  test.each(['classic', 'quorum'])(
    'on a %s queue a retry goes only to the queue that failed it',
    async (queueType) => {
      const exchange = uniqueName('x');
      const { peer, attempts, parked, queue } = await failing({
        queueType,
        exchange,
        exchangeType: 'fanout',
      });
      const [bound, copied] = [await peer.inbox(), await peer.inbox()];
      await peer.channel.bindQueue(bound.queue, exchange, '');
      const properties = {
        messageId: 'm',
        correlationId: 'c',
        contentType: 'a/b',
        appId: 'app',
        timestamp: 5,
      };
      const headers = { ...event, CC: [copied.queue], 'x-death': [{ queue, reason: 'expired', count: 1 }] };
      peer.channel.publish(exchange, '', Buffer.from([0, 255]), {
        headers,
        expiration: 60_000,
        ...properties,
      });

      const [message] = await parked(1);
      expect(message).toMatchObject({
        content: Buffer.from([0, 255]),
        headers: { 'routemq-attempts': 3, 'routemq-cc': [copied.queue] },
      });
      expect(message.properties).toMatchObject({ ...properties, deliveryMode: 2, expiration: undefined });
      expect([attempts.items.length, bound.items.length, copied.items.length]).toEqual([3, 1, 0]);
      for (const name of ['dead', 'retry.10']) {
        const other = await raw();
        other.channel.on('error', () => {});
        await expect(
          other.channel.assertQueue(`${queue}.${name}`, {
            arguments: { 'x-queue-type': queueType === 'quorum' ? 'classic' : 'quorum' },
          }),
        ).rejects.toThrow('406');
      }
    },
  );

  test('the wait is held in the broker, so another process takes the retry', async () => {
    const { app, peer, log, queue } = await failing({ retryDelays: [1000] });
    await peer.publish(queue, event);
    await log.logged(/will be retried/);
    await app.close();
    const [{ headers }] = await (await peer.watch(queue)).until(1);
    expect(headers).toMatchObject({ ...event, 'routemq-attempts': 1 });
  });

  test('a message with user_id keeps it through its retries, and its parked copy does not', async () => {
    const { attempts, parked, queue } = await failing();
    await (await asAlice()).publish(queue, event, '', { userId: 'alice' });
    const [{ headers, properties }] = await parked(1);
    expect(attempts.items.map((message) => message.properties.userId)).toEqual(times(3, () => 'alice'));
    expect([properties.userId, headers['routemq-user-id'], headers['routemq-attempts']]).toEqual([
      undefined,
      'alice',
      3,
    ]);
  });

  test('one that waits in the process does not hold up close, and is left to the broker', async () => {
    const { app, peer, log, queue } = await failing({ retryDelays: [600_000] });
    await (await asAlice()).publish(queue, event, '', { userId: 'alice' });
    await log.logged(/will be retried/);
    await app.close({ timeout: 600_000 });
    expect((await (await peer.watch(queue)).until(1))[0].properties.userId).toBe('alice');
  });

  test.each([[-5], ['many'], [{ a: 1 }]])('the forged count %j buys no more attempts', async (count) => {
    const { peer, attempts, parked, queue } = await failing();
    await peer.publish(queue, { ...event, 'routemq-attempts': count });
    await parked(1);
    expect(attempts.items).toHaveLength(3);
  });

  test('a retry is not lost to a classic queue that is full', async () => {
    const queueArguments = { 'x-max-length': 1, 'x-overflow': 'reject-publish' };
    const { app, peer, attempts, log, queue } = await failing({
      queueArguments,
      prefetch: 1,
      retryDelays: [300],
    });
    app.handle(route('/stuck'), () => new Promise(() => {}));
    await peer.publish(queue, event);
    await log.logged(/will be retried/);
    for (const _ of [1, 2]) await peer.publish(queue, { ...event, url: '/stuck' }).catch(() => {});
    expect(await attempts.until(2)).toHaveLength(2);
  });

  test("a suspect does not move to a queue that came after the listener's start", async () => {
    const [queue, peer, runs] = [uniqueName(), await raw(), collector()];
    const quorum = { arguments: { 'x-queue-type': 'quorum' } };
    await peer.channel.assertQueue(queue, quorum);
    await peer.publish(queue, event, 'suspect');
    const holder = await peer.connection.createChannel();
    holder.nack(await holder.get(queue));
    await expect.poll(() => holder.get(queue)).toBeTruthy();
    const { app } = await serveOnBroker({ queue, queueType: 'quorum', declare: false });
    app.handle(route('/event'), ({ message }) => runs.add(message.body.toString()));
    await peer.channel.assertQueue(`${queue}.suspect`, quorum);
    await holder.close();
    expect(await runs.until(1)).toEqual(['suspect']);
  });

  test("a one-way message that passes the listener's timeout is retried", async () => {
    const transport = amqp({ url: broker.url, queue: uniqueName(), retryDelays: [10] });
    const { app, client } = await serve({}, { transport, listen: { timeout: 50 } });
    const attempts = collector();
    app.handle(route('/event'), ({ message }) => {
      attempts.add(message);
      if (attempts.items.length === 1) return new Promise(() => {});
    });
    await client.send('/event');
    const [first, second] = await attempts.until(2);
    expect([first.signal.reason.statusCode, second.header('routemq-attempts')]).toEqual([504, 1]);
  });

  test('nothing else starts beside a suspect that has been there at a crash', async () => {
    const [relay, peer, started, release] = [await relayToBroker(), await raw(), collector(), gate()];
    const { app, queue } = await serveOnBroker({ url: relay.url, queueType: 'quorum' });
    app.handle(route('/{name}'), ({ params }) => started.add(params.name) ?? release);
    await peer.publish(queue, { ...event, url: '/slow' });
    for (const count of [1, 2, 3]) {
      await started.until(count);
      relay.cut();
    }
    await started.until(4);
    await peer.publish(queue, { ...event, url: '/new' });
    await expect.poll(() => peer.count(queue)).toBe(0);
    await peer.publish(queue, { ...event, url: '/new' });
    expect(started.items).toEqual(times(4, () => 'slow'));
    release.open();
    expect((await started.until(6)).slice(4)).toEqual(['new', 'new']);
  });

  test('queues that were deleted are declared again', async () => {
    const { peer, log, attempts, parked, queue } = await failing();
    for (const name of ['dead', 'retry.10']) await peer.channel.deleteQueue(`${queue}.${name}`);
    await peer.publish(queue, event);
    await log.logged(/is parked/);
    expect([(await parked(1)).length, attempts.items.length]).toEqual([1, 3]);
  });

  test('the copy is confirmed before the original is acknowledged', async () => {
    const [relay, peer, runs] = [await relayToBroker(), await raw(), collector()];
    const { app, queue } = await serveOnBroker({ url: relay.url });
    app.handle(route('/event'), () => {
      if (runs.items.length === 0) relay.silence({ toBroker: false });
      runs.add(1);
      throw new ServiceException(400);
    });
    const dead = await peer.watch(`${queue}.dead`);
    await peer.publish(queue, event);
    await dead.until(1);
    relay.cut();
    expect(await runs.until(2)).toHaveLength(2);
  });

  test("with 'declare: false' and no such queues, it retries in the process, then rejects aloud", async () => {
    const [queue, peer] = [uniqueName(), await raw()];
    const own = await peer.inbox();
    await peer.channel.assertQueue(queue, { deadLetterExchange: '', deadLetterRoutingKey: own.queue });
    const { attempts, log } = await failing({ queue, declare: false });
    await peer.publish(queue, event, 'body');
    expect([(await own.until(1))[0].text, attempts.items.length]).toEqual(['body', 3]);
    expect(log.problems()[0]).toMatchObject({
      level: 'warn',
      missing: expect.stringContaining(`${queue}.dead`),
    });
    expect(log.problems().at(-1)).toMatchObject({
      level: 'error',
      text: expect.stringContaining('cannot be parked'),
    });
  });

  test('a full dead queue holds the message until there is room', async () => {
    const [queue, peer] = [uniqueName(), await raw()];
    await peer.channel.assertQueue(queue);
    await peer.channel.assertQueue(`${queue}.dead`, { maxLength: 1, overflow: 'reject-publish' });
    await peer.publish(`${queue}.dead`, {}, 'first');
    const { log, parked } = await failing({ queue, declare: false, retryDelays: [] });
    await peer.publish(queue, event, 'second');
    await log.logged(/is held until/);
    expect((await parked(2)).map(({ text }) => text)).toEqual(['first', 'second']);
  });

  test('a message is parked though the channel that first tried goes on being refused', async () => {
    const [queue, peer] = [uniqueName(), await raw()];
    await peer.channel.assertQueue(queue);
    const dead = await fullQuorumQueue(`${queue}.dead`);
    const { log } = await failing({ queue, declare: false, retryDelays: [] });
    await peer.publish(queue, event, 'held');
    await log.logged(/is held until/);
    await dead.makeRoomForNewChannels();
    await log.logged(/parked/);
    expect(await dead.rest()).toEqual(['held']);
  });

  test.skipIf(lacks('python3-pika'))(
    'headers larger than the driver can send are parked in front of the body',
    async () => {
      const { attempts, parked, queue } = await failing();
      const script = `
import pika, sys
connection = pika.BlockingConnection(pika.URLParameters(sys.argv[1]))
headers = {"method": "POST", "url": "/event", "big": "x" * 100000, "list": [b"\\xff", {"a": None}]}
connection.channel().basic_publish("", sys.argv[2], b"body", pika.BasicProperties(headers=headers, message_id="m"))
connection.close()`;
      await promisify(execFile)(python, ['-c', script, `${broker.url}/%2F`, queue]);
      const [{ headers, content }] = await parked(1);
      const length = headers['routemq-wrapped'];
      expect(JSON.parse(content.subarray(0, length))).toMatchObject({
        messageId: 'm',
        headers: { ...event, big: 'x'.repeat(100_000), list: [{ '!': 'bytes', value: '/w==' }, { a: null }] },
      });
      expect([content.subarray(length).toString(), headers['routemq-status'], attempts.items.length]).toEqual(
        ['body', 503, 3],
      );
    },
  );
});

describe.skipIf(!broker)('deadlines', () => {
  test('a request that expired while the service held it is not run', async () => {
    const { peer, attempts, queue, log } = await failing();
    const reply = await peer.call(queue, { ...event, 'routemq-deadline': Date.now() - 1 });
    expect([reply.headers.statusCode, attempts.items, log.problems()[0].lateBy > 0]).toEqual([504, [], true]);
  });

  test("a running handler's signal aborts at the deadline, and that is no error of its own", async () => {
    const { app, peer, queue, log } = await failing();
    app.handle(route('/slow'), async ({ signal }) =>
      (await import('node:timers/promises')).setTimeout(600_000, 0, { signal }),
    );
    const reply = await peer.call(queue, {
      method: 'GET',
      url: '/slow',
      'routemq-deadline': String(Date.now() + 1000),
    });
    expect([reply.headers.statusCode, log.problems()]).toEqual([504, []]);
  });

  test.each([
    ['its signal', false, true, true],
    ['the context', true, false, true],
    ['neither', false, false, false],
  ])(
    'a call inherits what is left by %s, and a one-way message does not',
    async (_name, context, passSignal, inherits) => {
      const [front, back, oneWay] = [await serveOnBroker({}, { context }), await serveOnBroker(), gate()];
      back.app.handle(route('/call'), ({ message }) => message.deadline);
      back.app.handle(route('/send'), ({ message }) => oneWay.open(message.deadline));
      front.app.handle(route('/'), async ({ message, signal }) => {
        const options = passSignal ? { signal } : {};
        await back.client.send('/send', options);
        return (await back.client.request('/call', options)).body === message.deadline;
      });
      expect([(await front.client.request('/', { timeout: 20_000 })).body, await oneWay]).toEqual([
        inherits,
        undefined,
      ]);
    },
  );
});
