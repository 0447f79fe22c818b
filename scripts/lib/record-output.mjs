// Stands in for FileCheck while update-checks.mjs runs lit, and saves what it was given to check.
import { appendFileSync, readFileSync } from 'node:fs';

const [fixture, ...flags] = process.argv.slice(2);
const output = readFileSync(0, 'utf8');
const prefix = /--check-prefix=(\S+)/.exec(flags.join(' '))?.[1] ?? 'CHECK';
if (fixture !== '--ignore') appendFileSync(process.env.RECORDINGS, `${JSON.stringify({ fixture, prefix, output })}\n`);
