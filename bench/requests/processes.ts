import { fork } from 'node:child_process';
import { once } from 'node:events';
import { basename, join } from 'node:path';
import { root } from '../../test/support/compile.js';
import { bundleTo } from '../../test/support/processes.js';

export interface Child {
  ask<Answer>(question: unknown): Promise<Answer>;
  stop(): Promise<void>;
}

/** Starts a program of the benchmark in a process of its own. routemq is the built package there. */
export async function start(source: string, settings: object, execArgv: string[] = []): Promise<Child> {
  const outfile = join(
    root,
    source.startsWith('peers/') ? 'bench/peers' : 'bench',
    '.build',
    `${basename(source, '.ts')}.mjs`,
  );
  bundleTo(outfile, join('bench', source), 'bench/tsconfig.json');
  const child = fork(outfile, [JSON.stringify(settings)], { execArgv });
  const ended = once(child, 'exit');
  const died = ended.then(() => Promise.reject(new Error(`${source} has ended.`)));
  const answer = async () => (await Promise.race([once(child, 'message'), died]))[0];
  await answer();
  return {
    ask(question) {
      child.send(question as object);
      return answer();
    },
    async stop() {
      if (child.connected) child.disconnect();
      await ended;
    },
  };
}
