// ring's hand-written assembly, and the program that drives it.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { MIRFENCE, repo, succeed } from './tools.mjs';

const REGISTRY = '/usr/share/cargo/registry';
const FILES = [
  'sha256-x86_64',
  'sha512-x86_64',
  'chacha-x86_64',
  'aesni-x86_64',
  'ghash-x86_64',
  'x86_64-mont',
  'x86_64-mont5',
  'p256-x86_64-asm',
];

export const KERNELS = ['sha256', 'sha512', 'chacha', 'aes-ctr', 'ghash', 'montgomery', 'p256'];

export const ASSEMBLERS = {
  unhardened: ['gcc'],
  'GNU as': ['gcc', '-Wa,-mlfence-after-load=yes,-mlfence-before-ret=shl'],
  mirfence: [MIRFENCE, 'cc', '--cc', 'gcc', '--strict'],
};

export function ringFile(name) {
  const ring = readdirSync(REGISTRY).find((folder) => /^ring-\d/.test(folder));
  return join(REGISTRY, ring, 'pregenerated', `${name}-elf.S`);
}

/** Gives the objects. */
export function assembleKernels(folder, assembler) {
  const [program, ...args] = ASSEMBLERS[assembler];
  return FILES.map((name) => {
    const object = join(folder, `${name}.${assembler}.o`);
    succeed(program, [...args, '-c', ringFile(name), '-o', object]);
    return object;
  });
}

/** `capabilities` are the four words in which ring looks for processor features. */
export function linkKernels(objects, output, capabilities = [0]) {
  succeed('gcc', [
    '-O2',
    `-DCAPABILITIES=${capabilities.join()}`,
    repo('scripts/workloads/kernels.c'),
    ...objects,
    '-o',
    output,
  ]);
  return output;
}
