import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { rabbitBin } from './debian.js';
import { freePorts } from './ports.js';

export const oddUser = { username: 'jörg@ops', password: 'p@ss:w/rd?#%41 é', vhost: 'a/b %2F' };

const rights = (user, vhost, configure = '.*') => ({ user, vhost, configure, write: '.*', read: '.*' });
const definitions = {
  vhosts: [{ name: '/' }, { name: oddUser.vhost }],
  users: [
    { name: 'guest', password: 'guest', tags: 'administrator' },
    { name: 'alice', password: 'alice', tags: '' },
    { name: 'limited', password: 'limited', tags: '' },
    { name: oddUser.username, password: oddUser.password, tags: '' },
  ],
  permissions: [
    rights('guest', '/'),
    rights('alice', '/'),
    rights('limited', '/', '^$'),
    rights(oddUser.username, oddUser.vhost),
  ],
};

/** Runs rabbitmqctl against a private node. */
export async function rabbitmqctl({ env }, ...args) {
  return (await promisify(execFile)(`${rabbitBin}/rabbitmqctl`, ['-q', ...args], { env })).stdout;
}

/** Starts private RabbitMQ nodes on loopback, with a folder, ports and port mapper of their own. */
export async function startRabbit({ nodes: count = 1, tls = false, config = '', advanced = '[].' } = {}) {
  const home = mkdtempSync(join(tmpdir(), 'routemq-rabbit-'));
  const [epmdPort, ...ports] = await freePorts(1 + 3 * count);
  const epmd = spawn('epmd', ['-port', epmdPort, '-address', '127.0.0.1'], { stdio: 'ignore' });
  writeFileSync(join(home, 'definitions.json'), JSON.stringify(definitions));
  writeFileSync(join(home, 'plugins'), '[].');
  writeFileSync(join(home, 'advanced.config'), advanced);
  writeFileSync(join(home, '.erlang.cookie'), crypto.randomUUID(), { mode: 0o400 });
  if (tls) {
    const request =
      'req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost -addext subjectAltName=DNS:localhost';
    execFileSync('openssl', [...request.split(' '), '-keyout', 'key.pem', '-out', 'cert.pem'], {
      cwd: home,
      stdio: 'ignore',
    });
  }
  const nodes = Array.from({ length: count }, (_, index) =>
    createNode(home, `node${index}`, epmdPort, ports.slice(3 * index), tls, config),
  );
  const killAll = () => {
    for (const node of nodes) node.kill();
    epmd.kill('SIGKILL');
  };
  process.once('exit', killAll);

  async function stop() {
    process.off('exit', killAll);
    await Promise.all(nodes.map((node) => node.kill()));
    epmd.kill('SIGKILL');
    // A helper that a node started can outlive it and write a new cookie. Unlike rmSync, rm lists the folder again when it retries.
    await rm(home, { recursive: true, force: true, maxRetries: 5 });
  }

  try {
    await Promise.all(nodes.map((node) => node.start()));
    for (const node of nodes.slice(1)) {
      for (const command of [['stop_app'], ['reset'], ['join_cluster', nodes[0].name], ['start_app']]) {
        await rabbitmqctl(node, ...command);
      }
    }
  } catch (error) {
    await stop();
    throw error;
  }
  return { ...nodes[0], nodes, stop, ca: tls ? readFileSync(join(home, 'cert.pem'), 'utf8') : undefined };
}

function createNode(home, id, epmdPort, [port, tlsPort, distPort], tls, config) {
  const folder = join(home, id);
  mkdirSync(folder);
  const secure = `listeners.ssl.1 = 127.0.0.1:${tlsPort}
    ssl_options.cacertfile = ${home}/cert.pem
    ssl_options.certfile = ${home}/cert.pem
    ssl_options.keyfile = ${home}/key.pem`;
  const settings = `listeners.tcp.1 = 127.0.0.1:${port}
    load_definitions = ${home}/definitions.json
    log.console = true
    log.file = false
    ${tls ? secure : ''}
    ${config}\n`;
  writeFileSync(join(folder, 'rabbitmq.conf'), settings.replace(/^ +/gm, ''));
  const name = `${id}@localhost`;
  const loopback = '-kernel inet_dist_use_interface {127,0,0,1} -start_epmd false';
  const env = {
    PATH: process.env.PATH,
    LANG: 'C.UTF-8',
    HOME: home,
    ERL_EPMD_PORT: String(epmdPort),
    ERL_EPMD_ADDRESS: '127.0.0.1',
    RABBITMQ_NODENAME: name,
    RABBITMQ_DIST_PORT: String(distPort),
    RABBITMQ_CONF_ENV_FILE: join(folder, 'none'),
    RABBITMQ_CONFIG_FILE: join(folder, 'rabbitmq.conf'),
    RABBITMQ_ADVANCED_CONFIG_FILE: join(home, 'advanced.config'),
    RABBITMQ_MNESIA_BASE: join(folder, 'data'),
    RABBITMQ_LOG_BASE: join(folder, 'log'),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(home, 'plugins'),
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: `${loopback} +sbwt none +sbwtdcpu none +sbwtdio none`,
    RABBITMQ_CTL_ERL_ARGS: loopback,
  };
  let child: ReturnType<typeof spawn> | undefined;

  function start() {
    // In a process group of its own, so that the script and the Erlang machine can be killed as one.
    child = spawn(`${rabbitBin}/rabbitmq-server`, {
      env,
      cwd: folder,
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    let output = '';
    return new Promise((resolve, reject) => {
      const read = (chunk) => {
        output = (output + chunk).slice(-20_000);
        if (output.includes('Server startup complete')) resolve(undefined);
      };
      child.stdout.on('data', read);
      child.stderr.on('data', read);
      child.once('exit', () => reject(new Error(`RabbitMQ did not start:\n${output}`)));
    });
  }

  async function kill() {
    if (!child || child.exitCode !== null || child.signalCode !== null) return;
    const closed = once(child, 'close');
    process.kill(-child.pid, 'SIGKILL');
    await closed;
  }

  return { name, env, port, tlsPort, url: `amqp://127.0.0.1:${port}`, start, kill };
}
