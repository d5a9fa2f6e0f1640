import { route, ServiceException } from 'routemq';
import { idempotency, memoryStore } from 'routemq/idempotency';
import { security } from 'routemq/security';
import { describe, expect, test } from 'vitest';
import { collector, gate, times } from '../support/helpers.js';
import { relayToBroker, serveOnBroker } from '../support/on-broker.js';
import { broker } from '../support/raw.js';

const keyed = { idempotencyKey: 'k' };

/** A store that tells of each look at it. */
function watchedStore() {
  const [store, looks] = [memoryStore(), collector()];
  return { looks, store: { ...store, add: (...args) => store.add(...args).finally(() => looks.add(1)) } };
}

describe.skipIf(!broker)('idempotency over a broker', () => {
  test('twins wait for the first, and another body gets 422', async () => {
    const [{ store, looks }, release, runs] = [watchedStore(), gate(), collector()];
    const { app, client } = await serveOnBroker({}, { interceptors: [idempotency({ store })] });
    app.handle(route('/'), () => runs.add(1) ?? release);
    const twins = times(3, () => client.request('/', { ...keyed, body: [1] }));
    await looks.until(3);
    expect((await client.request('/', { ...keyed, body: [2] })).statusCode).toBe(422);
    release.open('once');
    expect((await Promise.all(twins)).map(({ body }) => body)).toEqual(['once', 'once', 'once']);
    expect(runs.items).toHaveLength(1);
  });

  test('a failure that may pass is run again when its retry comes back, and the success is remembered', async () => {
    const { app, client } = await serveOnBroker({ retryDelays: [10] }, { interceptors: [idempotency()] });
    const runs = collector();
    app.handle(route('/'), () => {
      runs.add(1);
      if (runs.items.length === 1) throw new ServiceException(503);
      return runs.items.length;
    });
    await client.send('/', keyed);
    await runs.until(2);
    expect(await client.request('/', keyed)).toMatchObject({
      body: 2,
      headers: { 'idempotent-replayed': true },
    });
  });

  test('a message that is delivered again while its first run goes on waits for that run', async () => {
    const [{ store, looks }, release, runs] = [watchedStore(), gate(), collector()];
    const relay = await relayToBroker();
    const { app, client } = await serveOnBroker(
      { url: relay.url },
      { interceptors: [idempotency({ store })] },
    );
    app.handle(route('/'), () => runs.add(1) ?? release);
    await client.send('/', keyed);
    await runs.until(1);
    relay.cut();
    await looks.until(2);
    release.open('once');
    expect([(await client.request('/', keyed)).body, runs.items.length]).toEqual(['once', 1]);
  });

  test.each([
    ['after', (guard, once) => [guard, once], ['a', 'b', 'a']],
    ['before', (guard, once) => [once, guard], [500, 500, 500]],
  ])("%s security(), no caller sees another's reply", async (_name, order, expected) => {
    const guard = security({ authenticators: [(message) => ({ name: message.header('api-key') })] });
    const { app, client } = await serveOnBroker({}, { interceptors: order(guard, idempotency()) });
    app.handle(route('/'), ({ message }) => message.properties.caller.name);
    const answers = [];
    for (const key of ['a', 'b', 'a']) {
      const { statusCode, body } = await client.request('/', { ...keyed, headers: { 'api-key': key } });
      answers.push(statusCode === 200 ? body : statusCode);
    }
    expect(answers).toEqual(expected);
  });
});
