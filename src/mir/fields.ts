// Values of a function's YAML fields. Most are never read and pass through as text.
import type * as Yaml from 'yaml';
import { MirfenceError } from '../support/diagnostics.js';
import { loadPackage } from '../support/packages.js';
import { fromByteString } from '../support/text.js';
import type { MirField } from './model.js';

function parseField(text: string, field: MirField, file: string): Yaml.Document {
  const document = loadPackage<typeof Yaml>('yaml').parseDocument(text, { schema: 'failsafe', prettyErrors: false });
  const [error] = document.errors;
  if (error)
    throw new MirfenceError(`the field '${field.key}' is not valid YAML: ${error.message}`, { file, line: field.line });
  return document;
}

export function scalarValue(field: MirField, file: string): string {
  // Nearly every value is a bare or simply quoted word, which needs no YAML parser loaded.
  const simple = /^\w+:[ \t]+(?:([\w.$][-\w.$]*)|'([ -&(-~]*)')\s*$/.exec(field.text);
  if (simple) return simple[1] ?? simple[2];
  const value = parseField(fromByteString(field.text), field, file).get(field.key);
  return typeof value === 'string' ? value : '';
}

/** Rewrites the `offset` of each `{ bb, offset }` entry, and nothing else. */
export function mapOffsets(field: MirField, file: string, map: (block: number, offset: number) => number): void {
  if (!field.text.includes('offset')) return;
  const { isMap, isScalar, isSeq } = loadPackage<typeof Yaml>('yaml');
  // llc prints a call's argument registers as a block list inside braces, which is not YAML.
  const valid = field.text.replace(/(?<=fwdArgRegs:)(?:\s+- \{[^{}]*\})+/g, (list) => ' '.repeat(list.length));
  const entries = parseField(valid, field, file).get(field.key);
  const parts: string[] = [];
  let copied = 0;
  for (const entry of isSeq(entries) ? entries.items : []) {
    const offset = isMap(entry) ? entry.get('offset', true) : undefined;
    if (!isMap(entry) || !isScalar(offset) || !offset.range) continue;
    parts.push(field.text.slice(copied, offset.range[0]), String(map(Number(entry.get('bb')), Number(offset.value))));
    copied = offset.range[1];
  }
  field.text = parts.join('') + field.text.slice(copied);
}
