import { raw } from './raw.js';

/**
 * A quorum queue at its length limit. It goes on refusing a channel that it has refused once until it is
 * down to 80%, so with a little room it acts as a queue does whose leader died as the channel first used it.
 */
export async function fullQuorumQueue(queue) {
  const limit = 20;
  const { channel, publish } = await raw();
  await channel.assertQueue(queue, {
    maxLength: limit,
    overflow: 'reject-publish',
    arguments: { 'x-queue-type': 'quorum' },
  });
  // The limit is passed by one before anything is refused.
  for (let count = 0; count <= limit; count++) await publish(queue, {}, 'filler');

  async function take() {
    const message = await channel.get(queue, { noAck: true });
    return message ? message.content.toString() : undefined;
  }

  return {
    async makeRoomForNewChannels() {
      await take();
      await take();
    },
    /** Empties the queue, and gives the bodies that others put there. */
    async rest() {
      const bodies = [];
      for (let body = await take(); body !== undefined; body = await take()) bodies.push(body);
      return bodies.filter((body) => body !== 'filler');
    },
  };
}
