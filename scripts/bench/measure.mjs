// Times commands against each other.
import { run } from '../lib/tools.mjs';

// Extra certificates double Node's start-up, which would flatter any ratio to it.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

function measureOnce(command) {
  const start = performance.now();
  const { status, stderr } = run('/usr/bin/time', ['-f', '%U %S %M', ...command], { env });
  const seconds = (performance.now() - start) / 1000;
  if (status !== 0) throw new Error(`${command.join(' ')} failed:\n${stderr}`);
  const [user, system, kilobytes] = stderr.trimEnd().split('\n').at(-1).split(' ').map(Number);
  return { seconds, cpuSeconds: user + system, megabytes: (kilobytes * 1024) / 1e6 };
}

/**
 * The median wall time, processor time and peak memory of each named command. They take turns, so that a change in the machine's
 * speed falls on all alike. The cost of measuring, which is the time of `true`, is taken off.
 */
export function race(commands, rounds) {
  const overhead = median(Array.from({ length: 11 }, () => measureOnce(['true']).seconds));
  const samples = Array.from({ length: rounds }, () => Object.values(commands).map(measureOnce));
  return Object.fromEntries(
    Object.keys(commands).map((name, index) => [
      name,
      {
        seconds: median(samples.map((round) => round[index].seconds)) - overhead,
        cpuSeconds: median(samples.map((round) => round[index].cpuSeconds)),
        megabytes: median(samples.map((round) => round[index].megabytes)),
      },
    ]),
  );
}

export const geometricMean = (ratios) => ratios.reduce((product, ratio) => product * ratio) ** (1 / ratios.length);

export const time = ({ seconds }) => (seconds < 1 ? `${Math.round(seconds * 1000)} ms` : `${seconds.toFixed(2)} s`);

/** A row of the table of targets. */
export const slower = (measure, ours, peer, atMost) => ({
  measure,
  ours: time(ours),
  peer: time(peer),
  value: ours.seconds / peer.seconds,
  atMost,
});

export const table = (header, rows) =>
  [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |\n`).join('');
