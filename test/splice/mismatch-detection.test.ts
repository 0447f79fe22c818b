// A compile that is resumed from MIR and differs from the direct one is never accepted.
import { readdirSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { casePath, scratchFolder } from '../helpers/run.js';
import { spliceTools } from '../helpers/splice.js';

const scratch = scratchFolder();
const { mirfence, writeProgram, folder } = scratch;
const { emitModule } = spliceTools(scratch);

describe('an llc whose resumed compile differs from its direct one', () => {
  const faultyLlc = () => {
    writeProgram(
      'faulty-llc',
      `#!/usr/bin/env node
      const args = process.argv.slice(2), mir = args.find((argument) => argument.endsWith('hardened.mir')), fs = require('node:fs');
      if (mir) fs.writeFileSync(mir, fs.readFileSync(mir, 'utf8').replace('MOV32ri 64', 'MOV32ri 63'));
      require('node:child_process').execFileSync('llc-22', args, { stdio: 'inherit' });`,
    );
    return ['llc', '--llc', './faulty-llc', '-o', 'mismatch.s'];
  };

  test.each([
    ['is found by --verify-splice', [], ['--verify-splice'], 1],
    ['stops the graft', ['-g'], [], 2],
  ])('%s, which names the function', (_, front, flags, status) => {
    const result = mirfence([...faultyLlc(), ...flags, emitModule(22, casePath('rep-movs.c'), ['-O2', ...front])]);
    expect(result).toMatchObject({
      status,
      stderr: expect.stringMatching("in function 'forward': 'movl \\$64, %ecx' became 'movl \\$63, %ecx'"),
    });
    expect(readdirSync(folder)).not.toContain('mismatch.s');
  });
});
