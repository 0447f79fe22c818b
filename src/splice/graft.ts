// Carries the fences of a resumed compile into the assembly of a direct one, whose tables and debug information are
// right. The two must be the same code but for fences; where they are not, this throws rather than guess.
import { SpliceMismatch } from '../support/diagnostics.js';
import { fromByteString } from '../support/text.js';
import { readAssembly, type Marker, type Scope, type Statement } from './listing.js';

function mismatch(direct: Statement, detail: string): SpliceMismatch {
  const where = direct.functionName
    ? `in function '${fromByteString(direct.functionName)}'`
    : 'before the first function';
  return new SpliceMismatch(
    `the spliced compile differs from the direct one ${where}: ${fromByteString(detail).replaceAll('\t', ' ')}`,
  );
}

/** The labels and boundaries before a statement, and how many fences stand before each and after the last. */
function layoutOf({ markers }: Statement): { landmarks: Marker[]; fences: number[] } {
  const landmarks: Marker[] = [];
  const fences = [0];
  for (const marker of markers) {
    if (marker.kind === 'fence') fences[landmarks.length]++;
    else fences[landmarks.push(marker)] = 0;
  }
  return { landmarks, fences };
}

/** One compile can have two names for a place where the other has one, so a slot is found from its label-free side. */
function matchSlot(slot: number, resumed: Marker[], direct: Marker[]): number | undefined {
  const alike = (a: Marker[], b: Marker[]): boolean =>
    a.length === b.length && a.every(({ kind }, index) => kind === b[index].kind);
  if (alike(resumed, direct)) return slot;
  const [before, after] = [resumed.slice(0, slot), resumed.slice(slot)];
  const hasLabel = (markers: Marker[]): boolean => markers.some(({ kind }) => kind === 'label');
  if (!hasLabel(after) && alike(after, direct.slice(direct.length - after.length))) return direct.length - after.length;
  if (!hasLabel(before) && alike(before, direct.slice(0, slot))) return slot;
  return undefined;
}

/** The offsets at which the direct assembly lacks a fence that the resumed one has, in order. */
function findFences(directText: string, resumedText: string, scope: Scope): number[] {
  const resumed = readAssembly(resumedText, scope);
  const offsets: number[] = [];
  for (const [index, statement] of readAssembly(directText, scope).entries()) {
    const other: Statement | undefined = resumed[index];
    if (other?.text !== statement.text)
      throw mismatch(statement, `'${statement.text || 'the end'}' became '${other?.text || 'the end'}'`);
    if (statement.markers.length === 0 && other.markers.length === 0) continue;

    const [ours, theirs] = [layoutOf(statement), layoutOf(other)];
    const wanted = ours.fences.map(() => 0);
    for (const [slot, count] of theirs.fences.entries()) {
      if (count === 0) continue;
      const match = matchSlot(slot, theirs.landmarks, ours.landmarks);
      if (match === undefined)
        throw mismatch(statement, `the labels around the fence before '${statement.text}' differ`);
      wanted[match] += count;
    }
    for (const [slot, count] of wanted.entries()) {
      if (count < ours.fences[slot]) throw mismatch(statement, `the fence before '${statement.text}' was lost`);
      const { offset } = ours.landmarks[slot] ?? statement;
      for (let added = ours.fences[slot]; added < count; added++) offsets.push(offset);
    }
  }
  return offsets.sort((a, b) => a - b);
}

/** `count` is how many fences the pass inserted. */
export function graft(direct: string, resumed: string, count: number): string {
  const offsets = findFences(direct, resumed, 'code');
  if (offsets.length !== count)
    throw new SpliceMismatch(`${count} fences were inserted, but the graft found ${offsets.length} to carry`);
  return [0, ...offsets].map((start, index) => direct.slice(start, offsets[index])).join('\tlfence\n');
}

/** Throws unless `spliced` is `direct` plus fences, in its data and directives too. */
export function verifySplice(direct: string, spliced: string): void {
  findFences(direct, spliced, 'everything');
}
